"""The offline teacher: the networks on real frames, already warmed to the place, in several transpositions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.adaptation.sequences import CHUNK_FRAMES
from pitchssl.audio.grid import N_BINS
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.networks.memory import Memory
from pitchssl.networks.peaks import best_peak
from pitchssl.networks.precision import full_precision
from pitchssl.networks.temporal.networks import PITCH_WAIT_FRAMES, VOICING_WAIT_FRAMES, Logits, TemporalNetworks
from pitchssl.training.frames import FrameStore

BLOCK_FRAMES, BLOCKS_AT_ONCE = 6200, 4
WARM_UP_FRAMES = 3 * CHUNK_FRAMES
SHIFTS_BINS = (0, 4, -4)


class TeacherLabels(NamedTuple):
    """One value a frame."""

    bins: Tensor
    voicing: Tensor  # a probability
    sce: Tensor  # the cross-entropy of each transposition against their mean


@torch.no_grad()
def label_store(
    networks: TemporalNetworks, store: FrameStore, shifts: Sequence[int] = SHIFTS_BINS, share: slice = slice(None)
) -> TeacherLabels:
    """All frames of the store. A rank takes its `share` of the blocks, and leaves zeros in the others."""
    labels, blocks = torch.zeros(len(TeacherLabels._fields), len(store)), list(store.blocks(BLOCK_FRAMES))
    blocks.sort(key=len)
    for group in [blocks[first : first + BLOCKS_AT_ONCE] for first in range(0, len(blocks), BLOCKS_AT_ONCE)][share]:
        levels = torch.full((len(group), WARM_UP_FRAMES + len(group[-1]), networks.cqt.width), SILENCE_DB)
        for row, block in zip(levels, group, strict=True):
            own_end = block[np.arange(-WARM_UP_FRAMES, 0) % len(block)]
            warmed = np.append(own_end, block)
            row[: len(warmed)] = store.levels(warmed)
        for row, block in zip(torch.stack(label_frames(networks, levels, shifts), dim=1), group, strict=True):
            labels[:, block] = row[:, WARM_UP_FRAMES:][:, : len(block)]
    return TeacherLabels(*labels)


@torch.no_grad()
def label_frames(networks: TemporalNetworks, levels: Tensor, shifts: Sequence[int] = (0,)) -> TeacherLabels:
    """(rows, frames, width) -> (rows, frames), on the CPU."""
    n_frames, memory, parts = levels.shape[1], Memory(), []
    to_whole_chunks = -(n_frames + VOICING_WAIT_FRAMES) % CHUNK_FRAMES
    levels = F.pad(levels, (0, 0, 0, VOICING_WAIT_FRAMES + to_whole_chunks), value=SILENCE_DB)
    for chunk in levels.split(CHUNK_FRAMES, dim=1):
        memory = Memory(memory.state)
        views = torch.cat([transposed(chunk.to(networks.device).float(), shift) for shift in shifts])
        with full_precision(views):
            parts.append(_agreed(networks(views, memory), shifts))
    bins, voicing, sce = (torch.cat(column, dim=1).cpu() for column in zip(*parts, strict=True))
    pitch = slice(PITCH_WAIT_FRAMES, PITCH_WAIT_FRAMES + n_frames)
    return TeacherLabels(bins[:, pitch], voicing[:, VOICING_WAIT_FRAMES:][:, :n_frames], sce[:, pitch])


def transposed(values: Tensor, shift: int) -> Tensor:
    """Up by `shift` bins, in each window's share of the last axis. The edge repeats."""
    sources = (torch.arange(N_BINS, device=values.device) - shift).clamp(0, N_BINS - 1)
    return values.unflatten(-1, (-1, N_BINS))[..., sources].flatten(-2) if shift else values


def _agreed(logits: Logits, shifts: Sequence[int]) -> TeacherLabels:
    views = zip(logits.pitch.chunk(len(shifts)), shifts, strict=True)
    log_p = torch.stack([transposed(y, -shift) for y, shift in views]).log_softmax(-1)
    mean = log_p.exp().mean(0)
    voicing = torch.stack(logits.voicing.chunk(len(shifts))).mean(0).sigmoid()
    return TeacherLabels(best_peak(mean)[0][..., 0], voicing, -(mean * log_p.mean(0)).sum(-1))
