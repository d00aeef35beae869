"""They have the timing and the front end of today's temporal networks, other layers, and no onsets."""

from typing import Any

import torch
from torch import Tensor

from pitchssl.networks.memory import Memory
from pitchssl.networks.onsetless.pitch import TemporalPitch
from pitchssl.networks.onsetless.voicing import CONTEXT, WIDTH, Levels, TemporalVoicing
from pitchssl.networks.temporal.cues import Belief
from pitchssl.networks.temporal.networks import Logits, TemporalNetworks, peak_hz
from pitchssl.networks.temporal.pitch import by_frame
from pitchssl.networks.temporal.voicing import WAIT_STRIDES, in_order


class OnsetlessNetworks(TemporalNetworks):
    kind = "temporal"
    picks = ((0, 1), (1, 0), (1, 1), (1, 2))
    pitch: Any
    voicing: Any

    def build(self) -> None:
        self.levels = Levels()
        self.pitch = TemporalPitch(CONTEXT)
        self.voicing = TemporalVoicing()

    def forward(self, levels: Tensor, memory: Memory) -> Logits:
        early, late, voicing, context, cues = self._run(self.spectra_of(levels), memory)
        (early_voicing, late_voicing), place = map(in_order, voicing), self.voicing.place_head(context)
        return Logits(by_frame(early), early_voicing, by_frame(late), late_voicing, place, torch.cat(cues, dim=1))

    def step_on(self, spectra: Tensor, span: Tensor, memory: Memory, low_latency: bool) -> tuple[Tensor, ...]:
        early, late, voicing, *_ = self._run(spectra, memory, low_latency)
        probabilities = by_frame(early if low_latency else memory.delayed(late, WAIT_STRIDES)).softmax(2)
        return peak_hz(probabilities, span), in_order(voicing[-1]).sigmoid(), probabilities

    def without_aliases(self, power: Tensor, windows: Tensor) -> Tensor:
        return power

    def voicing_from(self, cues: Tensor) -> tuple[Tensor, Tensor]:
        heard, belief = cues.tensor_split([CONTEXT + WIDTH], dim=1)
        return in_order(self.voicing.early_head(heard)), in_order(self.voicing.late(heard, belief, Memory()))

    def _run(
        self, spectra: Tensor, memory: Memory, early_only: bool = False
    ) -> tuple[Tensor, Tensor, list[Tensor], Tensor, list[Tensor]]:
        peak, db, loudest_db, levels = self.levels(spectra, memory)
        features, early = self.pitch.early(spectra, peak, memory)
        belief = Belief.of(features, early)
        context, heard = self.voicing.listen(features, belief, db, loudest_db, levels, memory)
        late, voicing, cues = early, [self.voicing.early_head(heard)], [heard]
        if not early_only:
            features, late = self.pitch.late(features, early, belief.semitones, context, memory)
            cues.append(Belief.of(features, late).cues)
            voicing.append(self.voicing.late(heard, cues[1], memory))
        return early, late, voicing, context, cues
