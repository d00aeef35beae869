"""The second pass: with the whole recording in view, it corrects the first pass's voicing, onsets and octaves.

It hears about twelve seconds each way, and a survey of what is usual in the recording. No input depends on the gain.
Activations are (batch, channels, strides).
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import BINS_PER_OCTAVE, bins_to_hz
from pitchssl.networks.temporal.pitch import STRIDE_FRAMES
from pitchssl.networks.temporal.voicing import in_order
from pitchssl.networks.temporal.whole_cues import PARTIALS, CueTaker, WholeCues

WIDTH, HIDDEN, SURVEYED = 64, 40, 24
DILATIONS = (1, 2, 4, 8, 16, 32, 64, 128, 3, 1)
LAGS = (1, 2, 4, 8, 16, 32)  # the strides, each way, with whose pitch a stride's is compared
PEAK_REACHES = (4, 32, 128)
RATIOS = (1, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4, 5, 6)  # of the true pitch to the first pass's
LARGEST_LOGIT = 9.0
SURVEY_DROPOUT = 0.15
N_OWN, N_KINDS = 45 + len(PARTIALS), 4


class Revision(NamedTuple):
    """Logits, (batch, frames). Those of `ratio` have a last axis: each of the RATIOS, and then none of them."""

    voicing: Tensor
    onset: Tensor
    ratio: Tensor


class SecondPass(nn.Module):
    ratios: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.cues = CueTaker()
        self.surveyor = nn.Conv1d(N_OWN, SURVEYED, 1)
        self.usual = nn.Conv1d(N_KINDS * (SURVEYED + 2), WIDTH, 1)
        self.inlet = nn.Conv1d(N_OWN + 4 * len(LAGS) + 2 * len(PEAK_REACHES), WIDTH, 1)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(WIDTH, HIDDEN, 3, padding=step, dilation=step), nn.ReLU(), nn.Conv1d(HIDDEN, WIDTH, 1)
            )
            for step in DILATIONS
        )
        self.outlet = nn.Conv1d(WIDTH, (2 + len(RATIOS)) * STRIDE_FRAMES, 1)
        for weights in self.outlet.parameters():  # it starts by agreeing with the first pass
            nn.init.zeros_(weights)
        self.register_buffer("ratios", torch.tensor(RATIOS), persistent=False)

    def forward(self, window: Tensor, survey: Tensor) -> Tensor:
        """Both are (strides, cues) of one recording. -> (frames, 4): Hz, confidence, onset and certainty."""
        cues = WholeCues.of(window.T.unsqueeze(0))
        revision = self.revision(cues, WholeCues.of(survey.T.unsqueeze(0)))
        certainty, choice = revision.ratio.softmax(2)[..., :-1].max(2)
        hz = bins_to_hz(in_order(cues.bins)) * self.ratios[choice]
        return torch.cat([hz, revision.voicing.sigmoid(), revision.onset.sigmoid(), certainty]).T

    def revision(self, cues: WholeCues, survey: WholeCues) -> Revision:
        kinds = _kinds(survey)
        usual_db, usual_bin = (torch.cat([survey.own_db, survey.bins[:, 1:2]], dim=1) @ kinds[..., :1]).split(1, dim=1)
        surveyed = F.relu(self.surveyor(_own(survey, usual_db, usual_bin)))
        levels = _against(torch.cat([survey.own_db, survey.all_db], dim=1), usual_db)
        usual = (torch.cat([surveyed, levels], dim=1) @ kinds).flatten(1).unsqueeze(2)
        usual = F.dropout(usual, SURVEY_DROPOUT, self.training)

        x = self.inlet(torch.cat([_own(cues, usual_db, usual_bin), *_around(cues)], dim=1)) + self.usual(usual)
        x = F.relu(x)
        for block in self.blocks:
            x = x + block(x)
        changes = self.outlet(F.relu(x)).float().split(STRIDE_FRAMES, dim=1)

        voicing, onset, certainty = cues.logits.clamp(-LARGEST_LOGIT, LARGEST_LOGIT).split(STRIDE_FRAMES, dim=1)
        ratio = [certainty + changes[2], *(change - 3 for change in changes[3:]), torch.zeros_like(certainty)]
        return Revision(
            in_order(voicing + changes[0]), in_order(onset + changes[1]), torch.stack([*map(in_order, ratio)], dim=2)
        )


def _kinds(survey: WholeCues) -> Tensor:
    """(batch, strides, N_KINDS): weights that pick the loud notes, all notes, the rests, and the quietest strides."""
    voicing = survey.logits[:, 1:2].clamp(-LARGEST_LOGIT, LARGEST_LOGIT)
    is_silent = (1 - survey.all_db / 30).clamp(min=0)  # digital silence says nothing of the place
    note, rest = torch.log(voicing.sigmoid()), torch.log((-voicing).sigmoid())
    scores = torch.cat([note + survey.own_db / 12, note, rest, -survey.all_db / 4], dim=1) - 100 * is_silent
    return scores.softmax(2).transpose(1, 2)


def _own(cues: WholeCues, usual_db: Tensor, usual_bin: Tensor) -> Tensor:
    """Each stride by itself, against the recording's usual note."""
    pitch = cues.bins[:, 1:2]
    steps = cues.bins - torch.cat([cues.last_bin, cues.bins[:, :-1]], dim=1)
    levels_db = torch.cat([cues.all_db, cues.other_db], dim=1)
    parts = [
        cues.logits.clamp(-LARGEST_LOGIT, LARGEST_LOGIT) / 4,
        cues.logits[:, : 2 * STRIDE_FRAMES].sigmoid(),
        torch.tanh(steps),
        torch.tanh(steps.abs() / 6),
        pitch / 70 - 2,
        (pitch - usual_bin) / BINS_PER_OCTAVE,
        _against(torch.cat([cues.own_db, cues.all_db, cues.other_db[:, :1]], dim=1), usual_db),
        _against(torch.cat([levels_db[:, :-4], cues.partials_db], dim=1), cues.own_db),
        ((levels_db[:, -4:] - cues.all_db) / 10).clamp(-6, 6),
        cues.shape,
    ]
    return torch.cat(parts, dim=1)


def _around(cues: WholeCues) -> list[Tensor]:
    """Each stride against those near it: the intervals to their pitch, their loudest note, and their floor."""
    pitch, reach = cues.bins[:, 1:2], max(LAGS)
    line = F.pad(pitch, (reach, reach))
    others = [line[..., reach + offset : offset - reach or None] for lag in LAGS for offset in (-lag, lag)]
    intervals = pitch - torch.cat(others, dim=1)
    is_octave = (1 - (intervals.abs() - BINS_PER_OCTAVE).abs() / 3).clamp(min=0)
    extremes = torch.cat([cues.own_db, -cues.all_db], dim=1)
    peaks = [F.max_pool1d(extremes, 2 * strides + 1, 1, strides) - extremes for strides in PEAK_REACHES]
    return [torch.tanh(intervals / 3), 2 * is_octave * intervals.sign(), (torch.cat(peaks, dim=1) / 15).clamp(max=5)]


def _against(levels_db: Tensor, reference_db: Tensor) -> Tensor:
    return ((levels_db - reference_db) / 15).clamp(-6, 4) + 1
