"""The bundled model's networks: the temporal ones, with a head for note onsets, certainty and fine pitch."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import bins_to_hz
from pitchssl.networks.memory import Memory
from pitchssl.networks.peaks import best_peak
from pitchssl.networks.temporal.networks import (
    LAG_FRAMES,
    Guess,
    Logits,
    TemporalNetworks,
    with_voicing,
)
from pitchssl.networks.temporal.pitch import STRIDE_FRAMES, by_frame
from pitchssl.networks.temporal.voicing import N_LATE_CUES, Head, in_order
from pitchssl.tracking.engines import CERTAINTY, CUES, ONSET, OUTPUTS

WIDTH = 64
HELD_STRIDES = (2, 7)  # the time constants of the pitch so far, which tell a new note from a vibrato
BEHIND_DILATION = 5
NEIGHBOURS, SAME_NOTE_BINS = (-2, -1, 1, 2), 4  # the frames that sharpen a frame's pitch, if theirs is about so near


class NoteHead(Head):
    """Gives the logit of an onset, a correction to the logit of certainty, and, when late, the NEIGHBOURS' weights."""

    def __init__(self) -> None:
        super().__init__(WIDTH, N_LATE_CUES + 2 * len(HELD_STRIDES), n_events=2)
        self.behind = nn.Conv1d(WIDTH, WIDTH, 3, dilation=BEHIND_DILATION)
        self.late_outlet = nn.Conv1d(WIDTH, (2 + len(NEIGHBOURS)) * STRIDE_FRAMES, 1)

    def joined(self, x: Tensor, cues: Tensor, memory: Memory) -> Tensor:
        x = super().joined(x, cues, memory)
        return x + F.leaky_relu(self.behind(memory.extended(x, 2 * BEHIND_DILATION)))


class NoteNetworks(TemporalNetworks):
    kind = "temporal-notes"
    notes_steer = 0.0  # the share of the note head's gradients that reaches the shared layers

    def build(self) -> None:
        super().build()
        self.notes = NoteHead()

    def outputs(self, low_latency: bool) -> tuple[str, ...]:
        has_cues = self.second_pass is not None and not low_latency
        return (*OUTPUTS, ONSET, CERTAINTY, *[CUES] * has_cues)

    def forward(self, levels: Tensor, memory: Memory) -> Logits:
        early = self.early(self.spectra_of(levels), memory)
        pitch, probabilities, late_cues = self.late(early, memory)
        early_voicing, voicing = self.voicing.head.both(early.cues, late_cues, memory)
        features, early_events = self.notes.early(self._for_notes(early.cues))
        early_pitch = by_frame(early.logits)
        early_onset, early_guess = _events(early_events, _peak(early_pitch.softmax(2)))
        onset, guess = self._late_events(features, self._for_notes(late_cues), _peak(probabilities), memory)
        place = self.voicing.place_head(early.context)
        cues = torch.cat([early.cues, late_cues], dim=1)
        return Logits(early_pitch, early_voicing, pitch, voicing, place, cues, early_onset, onset, early_guess, guess)

    def step_on(self, spectra: Tensor, span: Tensor, memory: Memory, low_latency: bool) -> tuple[Tensor, ...]:
        early = self.early(spectra, memory)
        features, early_events = self.notes.early(early.cues)
        if low_latency:
            probabilities = by_frame(early.logits).softmax(2)
            voicing = in_order(self.voicing.head.early(early.cues)[1])
            onset, guess = _events(early_events, _peak(probabilities, span))
        else:
            _, probabilities, late_cues = self.late(early, memory)
            voicing = self.voicing.head.both(early.cues, late_cues, memory)[1]
            onset, guess = self._late_events(features, late_cues, _peak(probabilities, span), memory)
            probabilities = with_voicing(probabilities, memory)
        outputs = (bins_to_hz(guess.bins), voicing.sigmoid(), probabilities, onset.sigmoid(), guess.certainty.sigmoid())
        if CUES not in self.outputs(low_latency):
            return outputs
        first_pass = torch.stack([guess.bins, voicing, onset, guess.certainty], dim=1)
        return *outputs, self.second_pass.cues(first_pass, probabilities, spectra, memory)

    def _for_notes(self, cues: Tensor) -> Tensor:
        return cues.detach().lerp(cues, self.notes_steer)

    def _late_events(self, features: Tensor, cues: Tensor, peak: Tensor, memory: Memory) -> tuple[Tensor, Guess]:
        cues = torch.cat([cues, _against_held_pitch(peak, memory)], dim=1)
        logits = self.notes.late(features, cues, memory)
        events, weights = logits[:, : 2 * STRIDE_FRAMES], logits[:, 2 * STRIDE_FRAMES :]
        onset, guess = _events(events, memory.delayed(peak, LAG_FRAMES))
        return onset, guess._replace(bins=guess.bins + _sharpening(peak[:, 0], weights, memory))


def _peak(probabilities: Tensor, span: Tensor | None = None) -> Tensor:
    """(batch, frames, bins) -> (batch, 2, frames): the highest peak's bin, and its probability."""
    return torch.cat(best_peak(probabilities.detach(), span), dim=2).transpose(1, 2)


def _events(logits: Tensor, peak: Tensor) -> tuple[Tensor, Guess]:
    onset, trust = map(in_order, logits.split(STRIDE_FRAMES, dim=1))
    mass = peak[:, 1]
    return onset, Guess(peak[:, 0], trust + torch.log((mass + 0.01) / (1.05 - mass)))


def _sharpening(bins: Tensor, weights: Tensor, memory: Memory) -> Tensor:
    """In bins. The windows blur a vibrato or a glide, and a short filter over the pitch undoes that."""
    reach = max(NEIGHBOURS)
    line = memory.extended(bins, LAG_FRAMES + reach)
    here, *others = (line[:, reach + offset : offset - LAG_FRAMES] for offset in (0, *NEIGHBOURS))
    steps = torch.stack(others, dim=1) - here.unsqueeze(1)
    weights = torch.stack([in_order(one) for one in weights.split(STRIDE_FRAMES, dim=1)], dim=1)
    return (torch.tanh(0.2 * weights) * steps * torch.exp(-((steps / SAME_NOTE_BINS) ** 2))).sum(1)


def _against_held_pitch(peak: Tensor, memory: Memory) -> Tensor:
    """How far each stride's pitch lies from the recent pitch, in which clear frames count most."""
    bins, mass = peak[..., 1::STRIDE_FRAMES].split(1, dim=1)
    weight = mass**4 + 1e-4
    sums = [memory.average(torch.cat([bins * weight, weight], dim=1), strides) for strides in HELD_STRIDES]
    away = torch.tanh((bins - torch.cat([one[:, :1] / one[:, 1:] for one in sums], dim=1)) / 3)
    return 3 * torch.cat([away, away.abs()], dim=1)
