"""The networks of `bundled-3`: the temporal ones, with a head for onsets alone."""

import torch
from torch import Tensor

from pitchssl.networks.memory import Memory
from pitchssl.networks.temporal.networks import Logits, TemporalNetworks, peak_hz, with_voicing
from pitchssl.networks.temporal.pitch import by_frame
from pitchssl.networks.temporal.voicing import Head, in_order
from pitchssl.tracking.engines import ONSET, OUTPUTS


class OnsetNetworks(TemporalNetworks):
    kind = "temporal-onsets"

    def build(self) -> None:
        super().build()
        self.onset = Head()

    def outputs(self, low_latency: bool) -> tuple[str, ...]:
        return (*OUTPUTS, ONSET)

    def forward(self, levels: Tensor, memory: Memory) -> Logits:
        early = self.early(self.spectra_of(levels), memory)
        pitch, _, late_cues = self.late(early, memory)
        early_voicing, voicing = self.voicing.head.both(early.cues, late_cues, memory)
        early_onset, onset = self.onset.both(early.cues, late_cues, memory)
        place = self.voicing.place_head(early.context)
        cues = torch.cat([early.cues, late_cues], dim=1)
        return Logits(by_frame(early.logits), early_voicing, pitch, voicing, place, cues, early_onset, onset)

    def step_on(self, spectra: Tensor, span: Tensor, memory: Memory, low_latency: bool) -> tuple[Tensor, ...]:
        early = self.early(spectra, memory)
        heads = (self.voicing.head, self.onset)
        if low_latency:
            probabilities = by_frame(early.logits).softmax(2)
            voicing, onset = (in_order(head.early(early.cues)[1]) for head in heads)
        else:
            _, probabilities, late_cues = self.late(early, memory)
            voicing, onset = (head.both(early.cues, late_cues, memory)[1] for head in heads)
            probabilities = with_voicing(probabilities, memory)
        return peak_hz(probabilities, span), voicing.sigmoid(), probabilities, onset.sigmoid()
