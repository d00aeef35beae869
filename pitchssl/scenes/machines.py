"""Engines, fans and mains: sounds that may well be periodic, and are nobody's note."""

import numpy as np

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.audio.tones import harmonic_tone
from pitchssl.scenes.draws import Rng, Table, chance, draw, even, fixed, scaled, sometimes, wander
from pitchssl.scenes.phrases import Phrase, render
from pitchssl.scenes.signals import (
    CONTROL_RATE,
    CONTROL_SAMPLES,
    at_level,
    band_passed,
    coloured_noise,
    drifting_sine,
    from_db,
    swell,
)

ENGINE: Table = {
    "beat_hz": scaled(4, 32),
    "sharpness": scaled(1, 10),
    "depth": even(0.3, 1),
    "db_per_octave": even(-9, -2),
    "whines": even(0, 4),
}
WHINE: Table = {"hz": scaled(40, 5000), "drift": scaled(1e-4, 0.02), "db": even(-30, -10)}
MOTOR: Table = {
    "hz": sometimes(0.75, scaled(22, 65), scaled(55, 130)),
    "glide_octaves": sometimes(0.7, even(0.02, 0.3), even(0, 0.01)),
    "glide_seconds": scaled(1.5, 9),
    "partials": scaled(2, 24),
    "tilt_db_per_octave": even(3, 16),
    "scatter_db": even(2, 8),
    "roughness_db": even(1.5, 6),
    "roughness_steps": scaled(8, 120),
    "jitter_cents": scaled(3, 60),
    "growl": sometimes(0.5, even(0.1, 0.8)),  # cylinders differ
    "noise_db": even(-16, 3),
    "noise_db_per_octave": even(-12, -4),
}
FAN: Table = {
    "hz": scaled(14, 400),
    "partials": scaled(3, 48),
    "tilt_db_per_octave": even(-2, 7),
    "scatter_db": even(3, 10),
    "noise_db": even(-2, 14),
    "noise_db_per_octave": even(-7, -1),
}
RUMBLE: Table = {
    "hz": scaled(25, 200),
    "order": even(2, 8),
    "db_per_octave": even(-7, 0),
    "swell_db": sometimes(0.6, even(0, 6)),
}
HUM: Table = {
    "hz": sometimes(0.5, fixed(50), 60),
    "off_by": even(-0.002, 0.002),
    "partials": sometimes(0.25, fixed(1), scaled(2, 60)),
    "tilt_db_per_octave": even(0, 12),
    "scatter_db": sometimes(0.6, even(0, 9)),
    "odd_only": chance(0.2),
    "rectified": chance(0.35),
}


def engine(rng: Rng, n: int) -> np.ndarray:
    """Rotors: beating noise, with a few weak tones in it."""
    one = draw(rng, ENGINE)
    beats = (0.5 + 0.5 * drifting_sine(rng, n, one.beat_hz, 0.02)) ** one.sharpness
    sound = at_level(coloured_noise(rng, n, one.db_per_octave, 5) * (1 - one.depth + one.depth * beats), 0)
    for whine in (draw(rng, WHINE) for _ in range(int(one.whines))):
        sound += at_level(drifting_sine(rng, n, whine.hz, whine.drift) * swell(rng, n, 3, 0.3), whine.db)
    return sound


def motor(rng: Rng, n: int) -> np.ndarray:
    """A bus or a lorry. Unlike a bass, it glides over seconds, its partials are rough, and it never rests."""
    one, steps = draw(rng, MOTOR), n // CONTROL_SAMPLES + 1
    hz = one.hz * 2 ** (one.glide_octaves * wander(rng, steps, one.glide_seconds * CONTROL_RATE)[0])
    number = np.arange(1, int(one.partials) + 1)[:, None]
    db = one.scatter_db * wander(rng, steps, 6 * CONTROL_RATE, len(number)) - one.tilt_db_per_octave * np.log2(number)
    db += one.roughness_db * wander(rng, steps, one.roughness_steps, len(number))
    jitter = one.jitter_cents * wander(rng, steps, 12)[0]
    tone = render(rng, Phrase(hz, from_db(db), jitter_cents=jitter, growl=np.full(steps, one.growl)))[:n]
    noise = coloured_noise(rng, n, one.noise_db_per_octave, 4) * swell(rng, n, 2, 0.5)
    return (at_level(tone, 0) + at_level(noise, one.noise_db)) * swell(rng, n, 2, 2)


def fan(rng: Rng, n: int) -> np.ndarray:
    """Steady tones of the blades and the bearing, in the noise of the air."""
    one = draw(rng, FAN)
    number = np.arange(1, int(one.partials) + 1)
    amplitudes = from_db(rng.normal(0, one.scatter_db, len(number)) - one.tilt_db_per_octave * np.log2(number))
    tone = harmonic_tone(one.hz, n / SAMPLE_RATE, amplitudes) * swell(rng, n, 1.5, 0.1)
    return at_level(tone, 0) + at_level(coloured_noise(rng, n, one.noise_db_per_octave, 4), one.noise_db)


def rumble(rng: Rng, n: int) -> np.ndarray:
    """Noise that is cut steeply. Its peak is no wider than a low partial's."""
    one = draw(rng, RUMBLE)
    noise = band_passed(coloured_noise(rng, n, one.db_per_octave, 3), 0, one.hz, int(one.order))
    return at_level(noise * swell(rng, n, one.swell_db, 0.7), 0)


def hum(rng: Rng, n: int) -> np.ndarray:
    """Mains, from a pure sine to a buzz."""
    one = draw(rng, HUM)
    number = np.arange(1, int(one.partials) + 1)
    amplitudes = from_db(rng.normal(0, one.scatter_db, len(number)) - one.tilt_db_per_octave * np.log2(number))
    amplitudes[1::2] *= 0.03 if one.odd_only else 1
    return harmonic_tone(one.hz * (1 + one.off_by) * (1 + one.rectified), n / SAMPLE_RATE, amplitudes)
