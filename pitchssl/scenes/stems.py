"""The paper's five instruments as generated stems, with rests, tails and bleed, so that it runs with no download."""

from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES
from pitchssl.audio.reading import encode
from pitchssl.files import write_bytes, write_text
from pitchssl.scenes import noises, rooms
from pitchssl.scenes.draws import OFF_DB, Rng, Table, draw, even, fixed
from pitchssl.scenes.phrases import Take, perform
from pitchssl.scenes.players import Player
from pitchssl.scenes.signals import at_level, fades, from_db
from pitchssl.scenes.timbres import Timbre


class Instrument(NamedTuple):
    family: str
    range_midi: tuple[int, int]
    timbre: Table


PLAIN: Table = {
    **dict.fromkeys(("overtone_up_db", "fundamental_down_db", "resonance_db", "even_partials_down_db"), fixed(0)),
    **{"last_partial": fixed(40), "knee_partial": fixed(1), "bass_cut_db_per_semitone": fixed(0)},
    **{"tilt_db_per_octave": even(6, 9), "body_db": even(2, 4), "scatter_db": even(1, 2.5)},
}
MODELS = {
    "clarinet": Instrument("blown", (50, 86), {"even_partials_down_db": even(15, 25)}),
    "cello": Instrument("bowed", (36, 72), {"fine_body_db": even(1, 3)}),
    "double_bass": Instrument("bowed", (28, 55), {"fine_body_db": even(1, 3)}),
    "electric_bass": Instrument("plucked", (28, 55), {"plucking_point": even(0.1, 0.2)}),
    "violin": Instrument("bowed", (55, 91), {"fine_body_db": even(1, 3)}),
}
INSTRUMENTS = tuple(MODELS)
HABITS: Table = {
    **{"note_seconds": even(0.35, 0.8), "notes_per_phrase": even(4, 9), "dynamics_db": even(1, 3)},
    **{"unison": fixed(1), "trill_share": fixed(0), "hollowing_db": fixed(0), "noise_db": even(-45, -30)},
}
# Levels are in dB against the instrument. Every third stem has bleed.
STEM: Table = {
    **{"rt60_seconds": even(0.2, 0.6), "wet_db": even(-20, -12), "hiss_db": even(-65, -45)},
    **{"bleed_db": even(-35, -22), "level_db": even(-30, -20)},
}
PLAYING_SECONDS, RESTING_SECONDS = even(5, 15), even(3, 15)
SIZES = {"train": (9, 80), "test": (6, 40)}  # stems, and the seconds of each


def write_stems(folder: Path, split: str, instrument: str) -> Path:
    folder.mkdir()
    count, seconds = SIZES[split]
    for number in range(1, count + 1):
        rng = np.random.default_rng([list(SIZES).index(split), INSTRUMENTS.index(instrument), number])
        write_take(folder / f"{instrument}_{number}.flac", stem(rng, instrument, seconds, has_bleed=number % 3 == 0))
    return folder


def write_take(path: Path, take: Take) -> None:
    """The audio, and its labels beside it."""
    write_bytes(path, encode(take.audio, path.suffix[1:]))
    write_text(path.with_suffix(".csv"), take.labels_csv())


def stem(rng: Rng, instrument: str, seconds: float, has_bleed: bool = False) -> Take:
    """The player rests for about half of the time. Tails and bleed count as unvoiced."""
    place, player = draw(rng, STEM | ({} if has_bleed else {"bleed_db": fixed(OFF_DB)})), _player(rng, instrument)
    sounds, labels = list[np.ndarray](), list[np.ndarray]()
    while sum(map(len, labels)) <= seconds * FRAME_RATE:
        solo = perform(rng, player, round(PLAYING_SECONDS(rng)), rests=0.3)
        rest = round(RESTING_SECONDS(rng) * FRAME_RATE)
        sounds += [at_level(solo.audio, 0) * fades(len(solo.audio), 80), np.zeros(rest * HOP_SAMPLES, np.float32)]
        labels += [solo.f0_hz[:-1], np.zeros(rest)]
    take = Take(np.concatenate(sounds), np.concatenate(labels)).excerpt(0, round(seconds * FRAME_RATE))
    return Take(_recorded(rng, take.audio, place, instrument, seconds), take.f0_hz)


def _player(rng: Rng, instrument: str) -> Player:
    family, (lowest, highest), timbre = MODELS[instrument]
    player, centre = Player(rng, family), rng.uniform(lowest + 7, highest - 7)
    vars(player.habits).update(vars(draw(rng, HABITS)), decay_db=min(player.habits.decay_db, 10))
    player.timbre, player.melody.range_midi = Timbre(rng, PLAIN | timbre, centre), (lowest, highest)
    player.melody.style.centre_midi = player.melody.midi = round(centre)
    return player


def _recorded(rng: Rng, dry: np.ndarray, place: SimpleNamespace, instrument: str, seconds: float) -> np.ndarray:
    audio = rooms.reverberant(dry, rooms.reflections(rng, place.rt60_seconds), place.wet_db) * dry.std()
    audio += at_level(noises.hiss(rng, len(dry)), place.hiss_db)
    if place.bleed_db > OFF_DB:
        others = rng.choice([name for name in INSTRUMENTS if name != instrument], 2, replace=False)
        band = np.sum([at_level(perform(rng, _player(rng, name), seconds).audio, 0) for name in others], axis=0)
        audio += at_level(band, place.bleed_db)
    return np.asarray(audio * from_db(place.level_db), np.float32)
