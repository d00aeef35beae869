"""Additive rendering of phrases, and of performances made of phrases and rests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE, frame_count
from pitchssl.scenes.draws import Rng, log_uniform, pick, scaled, wander
from pitchssl.scenes.signals import CONTROL_RATE, CONTROL_SAMPLES, add_at, coloured_noise, to_samples

MOST_PARTIALS = 48
TOP_PARTIAL_HZ = 5600.0  # the CQT sees nothing above
REST_SHARES = {"none": 0.24, "gap": 0.33, "breath": 0.35, "pause": 0.08}
REST_SECONDS = {"none": scaled(1e-4, 1e-3), "gap": scaled(0.01, 0.15), "breath": scaled(0.1, 1), "pause": scaled(1, 6)}
LATE_START_SHARE = 0.6
STEPS_PER_FRAME = HOP_SAMPLES // CONTROL_SAMPLES
HEARING_STEPS, SAME_NOTE_OCTAVES = 4, 0.125  # each way
ONSET_WIDTH_FRAMES = 1.5


@dataclass
class Phrase:
    """One stretch of pitched sound. Arrays are at CONTROL_RATE."""

    f0_hz: np.ndarray  # (steps,)
    amplitudes: np.ndarray  # (partials, steps)
    inharmonicity: float = 0.0  # a stiff string's B
    noise: np.ndarray | None = None  # (steps,) amplitude of breath, bow or pick noise
    voiced: np.ndarray | bool = True  # (steps,), which may be probabilities
    jitter_cents: np.ndarray | float = 0.0  # (steps,) roughness, which the label leaves out
    growl: np.ndarray | None = None  # (steps,) how much every second cycle differs
    phase_spread: float = 1.0  # in cycles; near 0, the partials line up into pulses
    unpitched: np.ndarray | None = None  # (samples,) consonants and knocks
    onsets: np.ndarray | None = None  # the steps at which notes begin; None where that is not known
    restarts: bool = False  # the partials take new phases at each onset, as when a string is struck again
    unison: int = 1  # so many play it together
    recorded: np.ndarray | None = None  # (samples,) in place of the partials

    @classmethod
    def of_audio(cls, audio: np.ndarray, f0_hz: np.ndarray, voiced: np.ndarray, onsets: np.ndarray | None) -> "Phrase":
        return cls(f0_hz, np.ones((1, len(f0_hz))), voiced=voiced, onsets=onsets, recorded=audio)


class Acoustics(NamedTuple):
    """Of where a take was made. Levels are in dB against the soloist, and `wet_db` against the direct sound."""

    rt60_seconds: float
    wet_db: float
    noise_db: float
    bleed_db: float


@dataclass
class Take:
    audio: np.ndarray  # (samples,) at SAMPLE_RATE
    f0_hz: np.ndarray  # (frames,), 0 where unvoiced
    place: Acoustics | None = None
    voicing: np.ndarray | None = None  # (frames,) probabilities, if they say more than `f0_hz`
    onsets: np.ndarray | None = None  # (frames,), a bump of height 1 where each note begins; NaN where not known
    is_exact: bool = True  # whether `f0_hz` made the sound, or was read from it

    def excerpt(self, first_frame: int, n_hops: int) -> "Take":
        """A part that may begin in mid-note. Past the end, it wraps around."""
        part = self.with_labels(lambda labels: np.resize(np.roll(labels[:-1], -first_frame), n_hops + 1))
        return replace(part, audio=np.roll(self.audio, -first_frame * HOP_SAMPLES)[: n_hops * HOP_SAMPLES])

    def labels_csv(self) -> str:
        return "".join(f"{frame / FRAME_RATE:.2f},{hz:.3f}\n" for frame, hz in enumerate(self.f0_hz))

    def with_labels(self, change: Callable[[np.ndarray], np.ndarray]) -> "Take":
        """With that change to every kind of label, those that were left out too."""
        voicing = (self.f0_hz > 0) * 1.0 if self.voicing is None else self.voicing
        onsets = np.full(len(self.f0_hz), np.nan) if self.onsets is None else self.onsets
        return replace(self, f0_hz=change(self.f0_hz), voicing=change(voicing), onsets=change(onsets))


def render(rng: Rng, phrase: Phrase) -> np.ndarray:
    if phrase.recorded is not None:
        return phrase.recorded
    if phrase.unison == 1:
        audio = _partials(rng, phrase)
    else:
        audio = sum(_partials(rng, _one_of_many(rng, phrase)) for _ in range(phrase.unison)) / np.sqrt(phrase.unison)
    if phrase.noise is not None:
        audio += to_samples(phrase.noise) * coloured_noise(rng, len(audio), rng.uniform(-5, 1), 5)
    if phrase.unpitched is not None:
        add_at(audio, 0, phrase.unpitched)
    return np.asarray(audio, np.float32)


def _partials(rng: Rng, phrase: Phrase) -> np.ndarray:
    number = np.arange(1, len(phrase.amplitudes) + 1)
    ratios = number * np.sqrt((1 + phrase.inharmonicity * number**2) / (1 + phrase.inharmonicity))
    amplitudes = (phrase.amplitudes.T * (phrase.f0_hz[:, None] * ratios < TOP_PARTIAL_HZ)).astype(np.float32)
    hz = to_samples(phrase.f0_hz * 2 ** (phrase.jitter_cents / 1200))
    cycles = (np.cumsum(hz, dtype=np.float64) / SAMPLE_RATE).reshape(-1, CONTROL_SAMPLES)
    offsets = phrase.phase_spread * rng.random((1, len(ratios)))
    if phrase.restarts and phrase.onsets is not None:
        note = np.searchsorted(phrase.onsets, np.arange(len(cycles)), side="right")
        offsets = offsets + rng.random((note[-1] + 1, 1))[note] * ratios

    # Only each step's first phase needs double precision, which halves the work.
    first = (cycles[:, :1] * ratios + offsets) % 1
    phases = (2 * np.pi * ratios).astype(np.float32)[:, None] * (cycles - cycles[:, :1]).astype(np.float32)[:, None]
    phases += (2 * np.pi * first).astype(np.float32)[:, :, None]
    ends = np.stack([amplitudes, np.diff(amplitudes, axis=0, append=amplitudes[-1:])], axis=1)
    level, slope = (ends @ np.sin(phases, out=phases)).transpose(1, 0, 2)
    audio = (level + slope * np.linspace(0, 1, CONTROL_SAMPLES, endpoint=False, dtype=np.float32)).ravel()
    if phrase.growl is not None:
        audio *= 1 + to_samples(phrase.growl) * np.sin(np.pi * (cycles.ravel() % 2).astype(np.float32))
    return np.asarray(audio)


def _one_of_many(rng: Rng, phrase: Phrase) -> Phrase:
    """Each member of a section has their own tuning and vibrato."""
    seconds = np.arange(len(phrase.f0_hz)) / CONTROL_RATE
    vibrato = rng.uniform(0, 20) * np.sin(2 * np.pi * (rng.uniform(4.5, 7) * seconds + rng.random()))
    cents = phrase.jitter_cents + vibrato + rng.normal(0, 9) + 3 * wander(rng, len(seconds), 200)[0]
    return replace(phrase, amplitudes=phrase.amplitudes[:16], jitter_cents=cents, phase_spread=1.0)


def perform(
    rng: Rng,
    next_phrase: Callable[[], Phrase],
    seconds: float,
    rests: float = 1.0,
    playing_share: float = 1.0,
    wait_seconds: float = 0.0,
) -> Take:
    """String phrases together. `rests` scales the silences between them."""
    n_steps = round(seconds * CONTROL_RATE)
    audio = np.zeros(n_steps * CONTROL_SAMPLES, np.float32)
    f0_hz, voicing, onsets = np.zeros((3, n_steps + 1))
    wait_seconds += min(log_uniform(rng, 0.05, 4) * rests, seconds / 2) * (rng.random() < LATE_START_SHARE)
    step = int(min(wait_seconds, 0.7 * seconds) * CONTROL_RATE)
    last_start = step + playing_share * (n_steps - step)
    while step < last_start:
        phrase = next_phrase()
        add_at(audio, step * CONTROL_SAMPLES, render(rng, phrase))
        add_at(f0_hz, step, _as_heard(phrase) * (phrase.voiced > np.float32(0.5)))
        add_at(voicing, step, np.broadcast_to(phrase.voiced, phrase.f0_hz.shape))
        mark_onsets(onsets, step, phrase.onsets, len(phrase.f0_hz))
        step += len(phrase.f0_hz) + int(rests * REST_SECONDS[pick(rng, REST_SHARES)](rng) * CONTROL_RATE)
    take = Take(audio, f0_hz, None, voicing, onsets)
    return take.with_labels(lambda labels: labels[::STEPS_PER_FRAME][: frame_count(len(audio), SAMPLE_RATE)])


def mark_onsets(labels: np.ndarray, first_step: int, onsets: np.ndarray | None, n_steps: int) -> None:
    width = ONSET_WIDTH_FRAMES * STEPS_PER_FRAME
    reach = int(3 * width)
    if onsets is None:
        labels[max(first_step - reach, 0) : first_step + n_steps] = np.nan
        return
    for step in (first_step + onsets).tolist():
        near = np.arange(max(step - reach, 0), min(step + reach + 1, len(labels)))
        labels[near] = np.maximum(labels[near], np.exp(-(((near - step) / width) ** 2) / 2))


def _as_heard(phrase: Phrase) -> np.ndarray:
    """The mean pitch of 20 ms, weighted by power: a faint scoop counts for as little as it does in real labels."""
    octaves, power = np.log2(phrase.f0_hz), np.square(phrase.amplitudes).sum(0) + 1e-12
    around, weights = (
        sliding_window_view(np.pad(x, HEARING_STEPS, "edge"), 2 * HEARING_STEPS + 1) for x in (octaves, power)
    )
    distances = around - octaves[:, None]
    weights = weights * np.hanning(2 * HEARING_STEPS + 3)[1:-1] * (np.abs(distances) < SAME_NOTE_OCTAVES)
    return np.asarray(2 ** (octaves + (weights * distances).sum(1) / weights.sum(1)))


def partial_numbers(f0_hz: np.ndarray) -> np.ndarray:
    """(partials, 1): as many as can be heard at the contour's lowest point."""
    return np.arange(1, np.clip(TOP_PARTIAL_HZ // f0_hz.min(), 1, MOST_PARTIALS) + 1, dtype=np.float32)[:, None]
