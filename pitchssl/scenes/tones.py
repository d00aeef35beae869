"""A signal generator's notes. They are as steady as hum, and people test a tracker with them."""

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, N_BINS, SAMPLE_RATE, bins_to_hz
from pitchssl.audio.tones import harmonic_tone
from pitchssl.scenes import machines, noises
from pitchssl.scenes.draws import OFF_DB, Rng, Table, chance, draw, even, fixed, pick, scaled, sometimes
from pitchssl.scenes.phrases import STEPS_PER_FRAME, Take, mark_onsets
from pitchssl.scenes.signals import add_at, at_level, fades, from_db

MAINS_HZ = (50, 60, 100, 120)
HIGHEST_HOLLOW_HZ = 1200

GENERATOR: Table = {
    "level_db": sometimes(0.8, even(-22, -6), even(-55, -22)),  # RMS, against full scale
    "spread_db": sometimes(0.5, even(0, 40)),
    "late": chance(0.4),
    "playing_share": sometimes(0.25, even(0.1, 0.6), 1),  # of the time; then it is switched off
    "floor_db": sometimes(0.6, even(-90, -25), OFF_DB),  # against the level
    "hum_db": sometimes(0.35, even(-55, -20), OFF_DB),
}
TONE: Table = {
    "hz": scaled(28, 4700),
    "at_mains_pitch": chance(0.08),  # only its level tells it from hum
    "seconds": sometimes(0.05, even(4, 30), scaled(0.1, 3)),
    "rest_seconds": sometimes(0.8, scaled(0.03, 3)),
    "partials": sometimes(0.3, even(1, 2), scaled(2, 60)),
    "tilt": even(0, 2.5),
    "odd_only": chance(0.2),
    "hollow": chance(0.15),
    "trace_db": sometimes(0.3, even(-70, -36), OFF_DB),  # of the octave below, as in an overblown pipe
    "fade_samples": scaled(1, 400),
}
# Their one peak is broad, and cut off by the lowest bin.
DEEP_TONE: Table = {**TONE, "hz": scaled(27, 55), "partials": sometimes(0.7, fixed(1), scaled(2, 60))}
SHRILL_TONE: Table = {**TONE, "hz": scaled(1500, 4700), "trace_db": sometimes(0.6, even(-70, -36), OFF_DB)}
TONES = {
    "any": TONE,
    "deep": DEEP_TONE,
    "shrill": SHRILL_TONE,
    "too low": {
        **TONE,
        "hz": sometimes(0.6, even(19, 25.5), scaled(8, 25)),
        "partials": even(1, 2),
        "trace_db": fixed(OFF_DB),
    },
    "too high": {**SHRILL_TONE, "hz": sometimes(0.6, even(4850, 5900), even(4900, 7950))},
}
TONE_SHARES = {"any": 0.33, "deep": 0.32, "shrill": 0.11, "too low": 0.12, "too high": 0.12}


def plain_tones(rng: Rng, seconds: float) -> Take:
    generator, n_frames = draw(rng, GENERATOR), round(seconds * FRAME_RATE)
    audio, f0_hz = np.zeros(n_frames * HOP_SAMPLES, np.float32), np.zeros(n_frames + 1)
    onsets = np.zeros(n_frames * STEPS_PER_FRAME + 1)
    frame = int(generator.late * scaled(2, 400)(rng))
    while frame < n_frames * generator.playing_share:
        tone = draw(rng, TONES[pick(rng, TONE_SHARES)])
        level_db = generator.level_db - generator.spread_db * rng.random() * (frame > 0)
        hz = float(rng.choice(MAINS_HZ)) if tone.at_mains_pitch and level_db > -26 else tone.hz
        number = np.arange(1.0, int(tone.partials) + 1)
        amplitudes = number**-tone.tilt * np.where(number % 2, 1, 1 - tone.odd_only)
        amplitudes[0] *= not (tone.hollow and not tone.odd_only and hz < HIGHEST_HOLLOW_HZ and len(number) > 4)
        frames = min(int(tone.seconds * FRAME_RATE), n_frames - frame)
        sound = at_level(harmonic_tone(hz, frames / FRAME_RATE, amplitudes), level_db)
        sound += at_level(harmonic_tone(hz / 2, frames / FRAME_RATE, np.ones(1)), level_db + tone.trace_db)
        add_at(audio, frame * HOP_SAMPLES, sound * fades(len(sound), tone.fade_samples))
        if bins_to_hz(-1.0) < hz < bins_to_hz(N_BINS - 1.0):
            f0_hz[frame : frame + frames] = hz
            mark_onsets(onsets, frame * STEPS_PER_FRAME, np.zeros(1, int), 0)
        frame += frames + int(tone.rest_seconds * FRAME_RATE)
    for noise, db in ((noises.hiss, generator.floor_db), (machines.hum, generator.hum_db)):
        if db > OFF_DB:
            audio += at_level(noise(rng, n_frames * SAMPLE_RATE // FRAME_RATE), db) * from_db(generator.level_db)
    return Take(audio, f0_hz, onsets=onsets[::STEPS_PER_FRAME])
