"""Scenes that only the whole recording can solve: who is the soloist, what is one note, and which is its octave."""

from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy.signal import iirpeak, lfilter

from experiments.bundled.recordings import Library
from experiments.bundled.samplers import Chanter, Replay
from experiments.bundled.scenes import RecordedScenes
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE
from pitchssl.scenes import noises, rooms
from pitchssl.scenes.draws import Rng, Table, draw, even, pick, scaled, sometimes
from pitchssl.scenes.generator import SETTINGS, Soloist, db, talks
from pitchssl.scenes.phrases import Phrase, Take, render
from pitchssl.scenes.players import Player
from pitchssl.scenes.ringing import Ringer
from pitchssl.scenes.signals import CONTROL_RATE, add_at, at_level, fades, from_db
from pitchssl.scenes.stems import PLAIN
from pitchssl.scenes.timbres import Timbre
from pitchssl.scenes.voices import Voice

PUZZLE_SHARES = {
    **{"none": 0.46, "swings": 0.1, "neighbour": 0.09, "trace": 0.04, "count_in": 0.05, "talk": 0.03, "delay": 0.03},
    **{"doubled": 0.035, "muted": 0.035, "hollowing": 0.03, "leaps": 0.025, "choir": 0.025, "strings": 0.02},
    **{"bars": 0.02, "drum": 0.01},
}
# The opposites of those, and the kinds that are easily taken for them.
CLOSE_CALL_SHARES = {
    **{"swings": 0.29, "soft_talk": 0.14, "hollow": 0.1, "duet": 0.11, "song": 0.12, "choir": 0.08},
    **{"unisons": 0.05, "bars": 0.06, "strings": 0.02, "leaps": 0.03},
}
# All of them once more, with the sounds that their lessons would otherwise spoil.
LAST_SHARES = {
    kind: 0.65 * PUZZLE_SHARES.get(kind, 0) + 0.2 * CLOSE_CALL_SHARES.get(kind, 0)
    for kind in PUZZLE_SHARES | CLOSE_CALL_SHARES
} | {"rootless": 0.08, "wobbling": 0.05, "bars": 0.05}
# And the opposites of those last sounds.
COUNTER_SHARES = {"figures": 0.35, "delay": 0.2, "whistle": 0.1, "hollow": 0.1, "none": 0.25}
PLACE_SHARES = {"bare": 0.45, "studio": 0.25, "near": 0.1, "far": 0.1, "noisy": 0.05, "phone": 0.05}
CLEAN: Table = {"own_floor_db": db(0.2, -75, -45), "hiss_db": db(0.7, -90, -60), "wet_db": db(0.3, -30, -5)}
WAITING: Table = {"wait_seconds": sometimes(0.8, scaled(1, 12)), "playing_share": sometimes(0.5, even(0.2, 0.8), 1)}
# Each is a family of players, and how these differ from it in habits and in style.
PLAYERS: dict[str, tuple[str, Table, Table]] = {
    "hollowing": (
        "plucked",
        {"hollowing_db": even(5, 22), "note_seconds": scaled(0.8, 4), "decay_db": even(3, 14)},
        {},
    ),
    "leaps": (
        "steady",
        {"tongued_share": even(0, 0.3), "notes_per_phrase": even(2, 8)},
        {"glide_seconds": scaled(0.002, 0.1)},
    ),
    "wobbling": (
        "steady",
        {"note_seconds": scaled(0.4, 2.5)},
        {"vibrato_cents": even(60, 170), "centre_midi": even(45, 84)},
    ),
    "choir": ("steady", {"unison": even(2, 9), "note_seconds": scaled(0.5, 4)}, {"repeat_share": even(0, 0.2)}),
}
BAR_MODES = ((1, 2.76, 5.4), (1, 3.99, 9.2), (1, 3, 6.1))  # a plain bar, a marimba's and a xylophone's
DRUM_MODES = (1, 1.5, 1.99, 2.44, 2.9)


class Puzzles(RecordedScenes):
    def __init__(self, rng: Rng, library: Library, shares: dict[str, float]) -> None:
        super().__init__(rng, library)
        self.shares = shares

    def any_scene(self) -> Take:
        kind = pick(self.rng, self.shares)
        if kind == "none":
            return super().any_scene()
        take = getattr(self, kind)() if hasattr(self, kind) else self.anywhere(_odd_player(self.rng, kind))
        return replace(take, audio=at_level(take.audio, self.rng.uniform(-45, -14)).astype(np.float32))

    def anywhere(self, soloist: Soloist, **changes: object) -> Take:
        return self.scene(soloist, SETTINGS[pick(self.rng, PLACE_SHARES)] | changes)

    def musician(self) -> Soloist:
        return next(one for one in iter(self.soloist, None) if not talks(one))

    def swings(self) -> Take:
        return self.scene(self.soloist(), CLEAN | {"swing_db": even(15, 42), "own_floor_db": db(0.5, -60, -25)})

    def soft_talk(self) -> Take:
        talker = next(one for one in iter(self.soloist, None) if talks(one))
        return self.scene(talker, CLEAN | {"swing_db": even(15, 42), "own_floor_db": db(0.7, -55, -25)})

    def song(self) -> Take:
        talker = self.library.talkers and self.library.talkers[self.rng.integers(len(self.library.talkers))]
        is_chanted = talker and talker.vowels and self.rng.random() < 0.6
        return self.anywhere(Chanter(self.rng, talker) if is_chanted else Voice(self.rng, sings=True))

    def hollow(self) -> Take:
        """A wind whose odd partials are faint, so that it nearly sounds an octave higher."""
        player = Player(self.rng, "blown")
        player.timbre = Timbre(self.rng, PLAIN | {"tilt_db_per_octave": even(4, 18)}, player.centre_midi)
        player.timbre.partials_db[::2] -= self.rng.uniform(8, 26)
        player.timbre.partials_db[0] -= self.rng.uniform(4, 20)
        return self.scene(player, CLEAN | {"own_floor_db": db(0.3, -75, -50)})

    def rootless(self) -> Take:
        """A few harmonics in a row, without the lowest. Unlike the modes of a drum, they are in tune."""
        rng = self.rng
        player = Player(rng, pick(rng, {"steady": 0.7, "electronic": 0.15, "plucked": 0.15}))
        player.centre_midi = player.melody.style.centre_midi = player.melody.midi = rng.uniform(30, 84)
        player.habits.note_seconds = scaled(0.3, 2.5)(rng)
        player.habits.decay_db = sometimes(0.35, even(5, 25))(rng)
        timbre = {"tilt_db_per_octave": even(-1, 8), "body_db": even(0, 2), "scatter_db": even(0, 2)}
        player.timbre = Timbre(rng, PLAIN | timbre, player.centre_midi)
        missing = rng.choice([1, 1, 1, 2, 2, 3]) if player.centre_midi < 74 else 1
        player.timbre.partials_db[:missing] -= rng.uniform(35, 90)
        player.timbre.partials_db[missing + rng.choice([3, 3, 4, 5, 7, 10]) :] -= 90
        return self.anywhere(player)

    def whistle(self) -> Take:
        """A high, pure tone, with a trace of the octave below."""
        rng = self.rng
        player = Player(rng, "steady")
        player.centre_midi = player.melody.style.centre_midi = player.melody.midi = rng.uniform(76, 106)
        player.timbre = Timbre(rng, PLAIN | {"tilt_db_per_octave": even(20, 80)}, player.centre_midi)
        take = self.scene(player, CLEAN)
        hz = np.repeat(take.f0_hz[:-1], HOP_SAMPLES) / 2
        below = np.sin(2 * np.pi * np.cumsum(hz) / SAMPLE_RATE) * (hz > 0)
        return _mixed(take, below, rng.uniform(-65, -32))

    def figures(self) -> Take:
        """True trills and repeated notes, which are no vibrato."""
        clips = self.library.figures and self.library.figures[self.rng.integers(len(self.library.figures))]
        return self.anywhere(Replay(self.rng, clips) if clips else self.musician())

    def duet(self) -> Take:
        """A softer voice, mostly an octave below. Only its own vibrato tells it from odd partials."""
        player = Player(self.rng, pick(self.rng, {"steady": 0.5, "bowed": 0.25, "blown": 0.25}))
        player.timbre = Timbre(self.rng, PLAIN, player.centre_midi)
        player.habits.note_seconds = scaled(0.3, 2.5)(self.rng)
        return self.scene(player, CLEAN | {"second_part_db": even(-14, -4)})

    def unisons(self) -> Take:
        """Two strings for each key, which beat."""
        return self.anywhere(
            Struck(self.rng, (1, 1, 2)[: self.rng.integers(2, 4)], (60, 104), scaled(3e-4, 4e-3)(self.rng))
        )

    def neighbour(self) -> Take:
        """Others play on beside the soloist, in their rests too."""
        take = self.scene(self.soloist(), CLEAN | WAITING)
        others = self.several(self.band, self.rng.integers(1, 3), len(take.audio))
        room = rooms.reflections(self.rng, self.rng.uniform(0.25, 1.3))
        return _mixed(take, rooms.reverberant(others, room, self.rng.uniform(-6, 20)), self.rng.uniform(-40, -16))

    def trace(self) -> Take:
        """What source separation leaves of a band, in the rests alone or throughout."""
        take = self.scene(self.soloist(), CLEAN | WAITING)
        band = self.several(self.band, self.rng.integers(1, 5), len(take.audio))
        if self.rng.random() < 0.3:
            band *= np.repeat(take.f0_hz[:-1] == 0, HOP_SAMPLES)
        return _mixed(take, band, self.rng.uniform(-70, -42))

    def count_in(self) -> Take:
        """Someone speaks, or knocks, near the microphone. Whether that is voiced is left open."""
        rng, take = self.rng, self.anywhere(self.musician())
        frames = int(min(rng.uniform(0.5, 5), self.seconds / 2) * FRAME_RATE)
        n, is_talk = frames * HOP_SAMPLES, rng.random() < 0.8
        loud = self.several(self.crowd, 1, n) if is_talk else noises.knocks(rng, n)
        loud = at_level(loud * fades(n, 160), rng.uniform(3, 38)) * _playing_rms(take)
        take = take.with_labels(lambda labels: np.r_[np.full(frames, np.nan), labels[:-frames]])
        return replace(take, audio=np.r_[loud, take.audio[:-n]], f0_hz=np.nan_to_num(take.f0_hz))

    def talk(self) -> Take:
        take = self.scene(self.musician(), CLEAN | WAITING | {"rests": scaled(1.5, 8)})
        talk = self.several(self.crowd, 1, len(take.audio))
        if self.rng.random() < 0.5:
            talk *= np.repeat(take.f0_hz[:-1] == 0, HOP_SAMPLES)
        return _mixed(take, talk, self.rng.uniform(-40, -17))

    def delay(self) -> Take:
        take = self.scene(self.musician(), CLEAN | {"rests": scaled(1, 6)})
        lag, loss_db = int(self.rng.uniform(0.09, 0.55) * SAMPLE_RATE), self.rng.uniform(9, 26)
        audio = take.audio.copy()
        for repeat in range(1, self.rng.integers(3, 8)):
            add_at(audio, repeat * lag, take.audio * from_db(-repeat * loss_db))
        return replace(take, audio=audio)

    def doubled(self) -> Take:
        return self.anywhere(self.musician(), second_part_db=even(-14, -4))

    def muted(self) -> Take:
        """One resonance, as of a trumpet's mute, lifts whichever partial is near it far over the others."""
        rng, take = self.rng, self.anywhere(self.musician())
        hz = np.median(take.f0_hz[take.f0_hz > 0]) if take.f0_hz.any() else 300
        peak = iirpeak(min(hz * rng.uniform(1.6, 3.5), 5000), rng.uniform(2, 8), SAMPLE_RATE)
        ringing = lfilter(*peak, lfilter(*peak, take.audio))
        return replace(take, audio=ringing + take.audio * from_db(rng.uniform(-40, -18)))

    def strings(self) -> Take:
        ringer = Ringer(self.rng)
        vars(ringer.habits).update(beat_depth=self.rng.uniform(0.4, 0.95), seconds_apart=self.rng.uniform(0.4, 2.5))
        return self.anywhere(ringer)

    def bars(self) -> Take:
        return self.anywhere(Struck(self.rng, BAR_MODES[self.rng.integers(len(BAR_MODES))], (60, 100)))

    def drum(self) -> Take:
        return self.anywhere(Struck(self.rng, DRUM_MODES, (38, 58)))


class Struck:
    """A body whose modes are no harmonics. Its notes ring on, and the latest one's lowest mode is the pitch."""

    def __init__(
        self, rng: Rng, modes: tuple[float, ...], range_midi: tuple[int, int], detuning: float = 0.008
    ) -> None:
        self.rng = rng
        self.centre_midi = rng.uniform(*range_midi)
        numbers = np.arange(len(modes))
        self.ratios = modes * np.exp(rng.normal(0, detuning, len(modes)) * (numbers > 0))
        self.levels_db = -rng.uniform(1, 6) * self.ratios * (numbers > 0) + rng.normal(0, 2, len(modes))
        self.losses_db = rng.uniform(8, 35) * self.ratios ** rng.uniform(-0.3, 1.2)  # in a second
        self.seconds_apart = scaled(0.15, 1.5)(rng)

    def __call__(self) -> Phrase:
        rng, count = self.rng, self.rng.integers(1, 7)
        steps = np.r_[rng.lognormal(np.log(self.seconds_apart), 0.3, count - 1), min(40 / self.losses_db[0], 2.5)]
        steps = (steps * CONTROL_RATE).astype(int)
        intervals = rng.choice([2, 3, 3, 4, 4, 5, 5, 7], count) * rng.choice([-1, 1])
        hz = 440 * 2 ** ((np.clip(self.centre_midi + np.cumsum(intervals) - intervals.sum() / 2, 33, 106) - 69) / 12)
        starts, seconds = np.cumsum(steps) - steps, np.arange(steps.sum()) / CONTROL_RATE
        audio = 0
        for start, pitch in zip(starts, hz, strict=True):
            age = seconds - seconds[start]
            gain = (age >= 0) * from_db(rng.normal(0, 2)) * fades(len(age), 4)
            for ratio, level_db, loss_db in zip(self.ratios, self.levels_db, self.losses_db, strict=True):
                level = gain * from_db(level_db - loss_db * age.clip(min=0))
                audio += render(rng, Phrase(np.full(len(age), pitch * ratio), level[None]))
        return Phrase.of_audio(audio, np.repeat(hz, steps), np.ones(steps.sum()), starts)


def _odd_player(rng: Rng, kind: str) -> Player:
    family, habits, style = PLAYERS[kind]
    player = Player(rng, family)
    vars(player.habits).update(vars(draw(rng, habits)))
    vars(player.melody.style).update(vars(draw(rng, style)))
    if kind == "hollowing":
        player.centre_midi = player.melody.style.centre_midi = player.melody.midi = rng.uniform(33, 72)
    if kind == "leaps":  # true octaves, which a correction must leave alone
        steps = cycle(rng.choice([0, 0, 12, 12, -12, 2, 7], 9))
        player.melody.next_note = lambda rng: player.centre_midi + next(steps)
    return player


def _playing_rms(take: Take) -> float:
    hops = take.audio.reshape(-1, HOP_SAMPLES)
    return float((hops[take.f0_hz[:-1] > 0] if take.f0_hz[:-1].any() else hops).std())


def _mixed(take: Take, other: np.ndarray, level_db: float) -> Take:
    return replace(take, audio=take.audio + at_level(other, level_db) * _playing_rms(take))
