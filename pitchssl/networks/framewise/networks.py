"""The paper's kind of model: a pitch network on single frames or patches, and a voicing classifier after it."""

from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from pitchssl.audio.grid import BINS_PER_OCTAVE, LOWEST_HZ
from pitchssl.networks.base import Networks
from pitchssl.networks.cqt import CQT, SILENCE_DB
from pitchssl.networks.framewise.pitch import LOW_LATENCY_FRAMES, PitchNetwork
from pitchssl.networks.framewise.voicing import LinearVoicing, Voicing
from pitchssl.networks.memory import Memory
from pitchssl.networks.peaks import best_peak, chain_vote, mean_vote
from pitchssl.tracking.engines import Timing

SOUND_FLOOR_DB = SILENCE_DB + 1
CHUNK_FRAMES = 64  # their activations fit a core's cache
WHOLE_FRAMES = 128


class FramewiseNetworks(Networks):
    kind = "framewise"

    def __init__(self, cqt: CQT, pitch: PitchNetwork, voicing: Voicing) -> None:
        super().__init__()
        self.cqt, self.pitch, self.voicing = cqt, pitch, voicing
        if isinstance(voicing, LinearVoicing) and pitch.keeps_level:
            voicing.follow_level(pitch.above_bleed)

    def settings(self) -> dict[str, Any]:
        return {"network": asdict(self.pitch.settings), "voicing": self.voicing.name}

    def timing(self, low_latency: bool) -> Timing:
        waits = self._waits(low_latency)
        return Timing(self.cqt.reach, 1, sum(waits), CHUNK_FRAMES, float(self.pitch.head.fraction_bins))

    def step(
        self, audio: Tensor, span: Tensor, present: Tensor, memory: Memory, low_latency: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        pitch_wait, voicing_wait = self._waits(low_latency)
        above_silence = (self.cqt.inner(self.windows(audio, memory)) - SILENCE_DB).transpose(1, 2) * present
        levels = memory.extended(above_silence, self.pitch.past + pitch_wait).transpose(1, 2) + SILENCE_DB
        levels = F.pad(levels, (0, 0, 0, self.pitch.future - pitch_wait))
        probabilities, hz, cues, sound = self._observe(levels, span, low_latency)
        described = self.voicing.describe(cues, memory.delayed(present, pitch_wait).unsqueeze(1), memory)
        confidence = self.voicing.step(described, memory, low_latency).sigmoid()
        confidence = memory.delayed(confidence, 0 if low_latency else voicing_wait - self.voicing.future)
        if reach := min(self.pitch.settings.vote_frames, voicing_wait):
            # In noise, one frame alone often picks the wrong peak.
            around = memory.delayed(probabilities.transpose(1, 2), voicing_wait - reach)
            around = memory.extended(around, 2 * reach)
            probabilities = around[..., reach:-reach].transpose(1, 2)
            votes = (chain_vote if self.pitch.settings.vote_chain else mean_vote)(around, reach)
            hz = self._hz(best_peak(probabilities, span, votes)[0])
        else:
            probabilities = memory.delayed(probabilities.transpose(1, 2), voicing_wait).transpose(1, 2)
            hz = memory.delayed(hz, voicing_wait)
        return hz, confidence * memory.delayed(sound, voicing_wait), probabilities

    @torch.no_grad()
    def observe_whole(self, levels: Tensor, low_latency: bool = False) -> tuple[Tensor, Tensor]:
        """A whole clip, (frames, bins) -> Hz, and the descriptions that the voicing model classifies."""
        margin = self.pitch.past + self.pitch.future
        padded = F.pad(levels.float().to(self.device), (0, 0, self.pitch.past, self.pitch.future), value=SILENCE_DB)
        pieces = (padded[None, start : start + WHOLE_FRAMES + margin] for start in range(0, len(levels), WHOLE_FRAMES))
        hz, cues = zip(*(self._observe(piece, None, low_latency)[1:3] for piece in pieces), strict=True)
        return torch.cat(hz, dim=1)[0], self.voicing.describe_whole(torch.cat(cues, dim=1))[0]

    def _observe(self, levels: Tensor, span: Tensor | None, low_latency: bool) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """(batch, past + frames + future, bins) -> probabilities, Hz, voicing cues, and whether there is sound."""
        pitch, centres = self.pitch, levels[:, self.pitch.past : -self.pitch.future or None]
        patches = pitch.patches(levels, pitch.offsets(low_latency).to(levels.device))
        logits, features = pitch.analyse(patches.flatten(0, 1))
        probabilities = logits.softmax(1).reshape(centres.shape)
        bins, mass = best_peak(probabilities, span)
        cues = self.voicing.cues(centres, bins, mass, features.reshape(len(levels), -1, features.shape[1]))
        # A voicing model that was fitted to room recordings has never met digital silence.
        return probabilities, self._hz(bins), cues, (centres.amax(2) > SOUND_FLOOR_DB).float()

    def _hz(self, bins: Tensor) -> Tensor:
        return LOWEST_HZ * 2.0 ** ((bins[..., 0] + self.pitch.head.fraction_bins) / BINS_PER_OCTAVE)

    def _waits(self, low_latency: bool) -> tuple[int, int]:
        """The frames that pitch waits for, and then voicing and the vote."""
        if low_latency:
            return min(self.pitch.future, LOW_LATENCY_FRAMES), 0
        return self.pitch.future, max(self.voicing.future, self.pitch.settings.vote_frames)
