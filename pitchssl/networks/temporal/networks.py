"""Networks for pitch, voicing and onsets that follow the sound and inform each other."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pitchssl.audio.grid import BINS_PER_OCTAVE, HOP_SAMPLES, LOWEST_HZ, N_BINS
from pitchssl.networks.base import Networks
from pitchssl.networks.cqt import CQT, SILENT_POWER
from pitchssl.networks.memory import Memory
from pitchssl.networks.peaks import best_peak
from pitchssl.networks.temporal import pitch as temporal_pitch
from pitchssl.networks.temporal import voicing as temporal_voicing
from pitchssl.networks.temporal.cues import COMPRESSION, Belief, Cues
from pitchssl.networks.temporal.pitch import STRIDE_FRAMES, TemporalPitchNetwork, by_frame
from pitchssl.networks.temporal.voicing import CONTEXT, N_EARLY_CUES, TemporalVoicingNetwork
from pitchssl.tracking.engines import Timing

SHORT_GAMMA = 20.0
PITCH_WAIT_FRAMES = STRIDE_FRAMES * temporal_pitch.WAIT_STRIDES
VOICING_WAIT_FRAMES = PITCH_WAIT_FRAMES + STRIDE_FRAMES * temporal_voicing.WAIT_STRIDES
LAG_FRAMES = VOICING_WAIT_FRAMES - PITCH_WAIT_FRAMES
ALIAS_POWER = 3e-5
CHUNK_FRAMES = 192 * STRIDE_FRAMES
PICKS = ((0, 1), (1, 0), (1, 2))  # windows and frames: the long one in the middle, and short ones beside it


class Guess(NamedTuple):
    """The decoded pitch, and the logit of its being right. Both are (batch, frames), and lag as voicing does."""

    bins: Tensor
    certainty: Tensor


class Logits(NamedTuple):
    """Pitch is (batch, frames, bins); voicing and onsets are (batch, frames). Late ones lag by their WAIT_FRAMES."""

    early_pitch: Tensor
    early_voicing: Tensor
    pitch: Tensor
    voicing: Tensor
    place: Tensor  # (batch, facts, strides)
    cues: Tensor  # (batch, channels, strides): all that the voicing heads read
    early_onset: Tensor | None = None
    onset: Tensor | None = None
    early_guess: Guess | None = None
    guess: Guess | None = None


class Early(NamedTuple):
    features: Tensor
    logits: Tensor
    belief: Belief
    context: Tensor
    cues: Tensor


class TemporalNetworks(Networks):
    """The layers that all kinds share. Each kind adds its own heads."""

    picks: tuple[tuple[int, int], ...] = PICKS

    def __init__(self, cqt: CQT, usual_peak_db: float | None = None) -> None:
        super().__init__()
        if cqt.width != 2 * N_BINS:
            raise ValueError("the temporal networks need short windows too")
        self.cqt = cqt
        self.build()
        if usual_peak_db is not None:
            self.voicing.expect(usual_peak_db)

    def build(self) -> None:
        self.cues = Cues()
        self.pitch = TemporalPitchNetwork(CONTEXT)
        self.voicing = TemporalVoicingNetwork()

    def settings(self) -> dict[str, Any]:
        return {"usual_peak_db": self.voicing.usual_peak_db, "second_pass": self.second_pass is not None}

    def timing(self, low_latency: bool) -> Timing:
        return Timing(self.cqt.reach, STRIDE_FRAMES, 0 if low_latency else VOICING_WAIT_FRAMES, CHUNK_FRAMES)

    @abstractmethod
    def forward(self, levels: Tensor, memory: Memory) -> Logits:
        """For training: the next frames of the front end, (batch, frames, 2 * bins) in dB."""

    @abstractmethod
    def step_on(self, spectra: Tensor, span: Tensor, memory: Memory, low_latency: bool) -> tuple[Tensor, ...]:
        """`step`, after the front end."""

    def step(
        self, audio: Tensor, span: Tensor, present: Tensor, memory: Memory, low_latency: bool
    ) -> tuple[Tensor, ...]:
        return self.step_on(self.spectra(audio, memory), span, memory, low_latency)

    def spectra(self, audio: Tensor, memory: Memory) -> Tensor:
        windows = self.windows(audio, memory)
        power = self.without_aliases(self.cqt.powers(windows, self.picks, STRIDE_FRAMES), windows)
        compressed = power.clamp(min=SILENT_POWER).sqrt().sqrt().sqrt()  # COMPRESSION, but quick
        return compressed.reshape(audio.shape[0], len(self.picks), N_BINS, -1)

    def without_aliases(self, power: Tensor, windows: Tensor) -> Tensor:
        """A tone above the top bin leaves only faint images, which would pass for a note once scaled to their peak."""
        first = self.cqt.reach + HOP_SAMPLES  # the first stride's middle frame
        strides = windows[:, first : first - 2 * self.cqt.reach + HOP_SAMPLES - 1]
        samples = strides.reshape(windows.shape[0], -1, STRIDE_FRAMES * HOP_SAMPLES)
        treble = (samples[..., 1:9] - samples[..., :8]).abs().amax(2).unsqueeze(1)
        return power * (power.amax(1, keepdim=True) >= ALIAS_POWER * treble * treble)

    def spectra_of(self, levels: Tensor) -> Tensor:
        strides = levels.reshape(len(levels), -1, STRIDE_FRAMES, 2, N_BINS)
        picked = torch.stack([strides[:, :, frame, window] for window, frame in self.picks], dim=1).transpose(2, 3)
        return torch.exp(picked * (COMPRESSION * math.log(10) / 20))

    def voicing_from(self, cues: Tensor) -> tuple[Tensor, Tensor]:
        """The early and the late voicing logits, from the `cues` of whole recordings."""
        early_cues, late_cues = cues.tensor_split([N_EARLY_CUES], dim=1)
        return self.voicing.head.both(early_cues, late_cues, Memory())

    def early(self, spectra: Tensor, memory: Memory) -> Early:
        sound = self.cues.sound(spectra, memory)
        features, logits = self.pitch.early(sound.inputs, memory)
        belief = Belief.of(features, logits)
        of_frames = self.cues.of_frames(sound, belief, memory)
        of_strides = self.cues.of_strides(sound, features, belief, memory)
        return Early(features, logits, belief, *self.voicing(of_frames, of_strides, sound.take_db, memory))

    def late(self, early: Early, memory: Memory) -> tuple[Tensor, Tensor, Tensor]:
        """The pitch's logits and probabilities by frame, and the late cues of the heads."""
        features, logits = self.pitch.late(early.features, early.belief.semitones, early.context, memory)
        probabilities = (pitch := by_frame(logits)).softmax(2)
        cues = torch.cat([Belief.of(features, logits).cues, self.cues.of_pitch(probabilities, memory)], dim=1)
        return pitch, probabilities, cues


def peak_hz(probabilities: Tensor, span: Tensor) -> Tensor:
    return LOWEST_HZ * 2.0 ** (best_peak(probabilities, span)[0][..., 0] / BINS_PER_OCTAVE)


def with_voicing(probabilities: Tensor, memory: Memory) -> Tensor:
    """The late pitch's (batch, frames, bins), delayed until their voicing is known."""
    return memory.delayed(probabilities.flatten(1), LAG_FRAMES * N_BINS).reshape(probabilities.shape)
