"""What a room does to sound."""

import numpy as np
from scipy import fft
from scipy.signal import oaconvolve

from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.scenes.draws import Rng, Table, draw, even, scaled, sometimes
from pitchssl.scenes.signals import at_level, colour, from_db

LONGEST_RESPONSE_SECONDS = 2.0
NEAR_WALL_SAMPLES = 400
BAND_EDGES_HZ = (250, 1000, 3000)

ROOM: Table = {
    "gap_seconds": scaled(0.001, 0.025),  # before the first echo
    "dense_after_seconds": scaled(0.005, 0.1),
    "build_up_seconds": sometimes(0.3, scaled(0.003, 0.04), 1e-4),
    "early_db": sometimes(0.6, even(0, 12)),  # a quick decay on top of the slow one
    "early_seconds": scaled(0.008, 0.06),
    "bass_decay": scaled(0.65, 1.4),
    "treble_decay": even(0.45, 1),
    "db_per_octave": even(-2.5, 1.5),
    "ripple_db": even(0, 4),
    "walls": sometimes(0.5, even(1, 6)),  # near ones, whose single echoes colour the sound
    "walls_db": even(-14, 0),  # against the rest of the reflections
}


def reflections(rng: Rng, rt60_seconds: float) -> np.ndarray:
    """A room's response without its direct sound: echoes that thicken into a tail, whose treble dies first."""
    room = draw(rng, ROOM)
    n = fft.next_fast_len(int(min(max(rt60_seconds, 0.1), LONGEST_RESPONSE_SECONDS) * SAMPLE_RATE), real=True)
    time = np.arange(n, dtype=np.float32) / SAMPLE_RATE
    density = np.clip((time / room.dense_after_seconds) ** 2, 0.01, 1)
    echoes = rng.standard_normal(n, dtype=np.float32) * (rng.random(n) < density) / np.sqrt(density)
    spectrum = fft.rfft(echoes) * colour(rng, n, room.db_per_octave, room.ripple_db)
    band = np.searchsorted(BAND_EDGES_HZ, fft.rfftfreq(n, 1 / SAMPLE_RATE))
    decays = rt60_seconds * np.array([room.bass_decay, 1, room.treble_decay**0.5, room.treble_decay])
    response = sum(fft.irfft(spectrum * (band == k), n) * from_db(-60 * time / t) for k, t in enumerate(decays))
    response *= from_db(room.early_db * np.exp(-time / room.early_seconds)) * -np.expm1(-time / room.build_up_seconds)
    response = np.pad(response, (int(room.gap_seconds * SAMPLE_RATE), 0)).astype(np.float32)
    echo = np.linalg.norm(response) * from_db(room.walls_db) / np.sqrt(max(room.walls, 1))
    for delay in rng.integers(8, NEAR_WALL_SAMPLES, int(room.walls)):
        response[delay : delay + 3] += echo * rng.uniform(0.5, 1.2) * np.array([0.3, 1, 0.3])
    return response


def reverberant(sound: np.ndarray, response: np.ndarray, wet_db: float) -> np.ndarray:
    """At unit power, with the reflections `wet_db` over the direct sound."""
    return at_level(at_level(sound, 0) + at_level(oaconvolve(sound, response)[: len(sound)], wet_db), 0)
