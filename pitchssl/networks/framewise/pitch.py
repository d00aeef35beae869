"""The pitch network: CQT frames in dB to logits over pitch bins."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS
from pitchssl.networks.cqt import SILENCE_DB
from pitchssl.networks.framewise.encoder import OwnEncoder, ResNeXt1D
from pitchssl.networks.framewise.toeplitz import ToeplitzHead
from pitchssl.networks.peaks import best_peak
from pitchssl.networks.settings import NetworkSettings

LOG_FLOOR_DB = 60  # of the inputs `log`, under each frame's own peak
LEVEL_UNIT_DB, TYPICAL_PEAK_DB = 20, -30.0
BLEED_UNDER_DB = 27  # the usual peak; it did best on stems made from training audio
LOW_LATENCY_FRAMES = 2
LOW_LATENCY_EVERY = 8  # one training batch in so many sees no further ahead than a low-latency stream


class PitchNetwork(nn.Module):
    """A patch is one frame with its neighbours at the offsets in `context`: (offsets, bins)."""

    usual_peak_db: Tensor

    def __init__(self, settings: NetworkSettings, encoder: nn.Module | None = None) -> None:
        """`OwnEncoder` says what an `encoder` takes and gives. The settings only keep its name."""
        super().__init__()
        if settings.encoder and encoder is None:
            raise ValueError(f"network.encoder={settings.encoder}: pass that module, or call `new_pitch_network`")
        own_name = None if encoder is None else str(settings.encoder or type(encoder).__qualname__)
        self.settings = replace(settings, encoder=own_name, stride=1 if own_name else settings.stride)
        self.past, self.future = -min(settings.context), max(settings.context)
        self.encoder = (
            ResNeXt1D(len(settings.context), settings.width, settings.groups, settings.stride, settings.harmonic_taps)
            if encoder is None
            else OwnEncoder(encoder, settings.width)
        )
        self.head = ToeplitzHead(settings.random_head)
        self.keeps_level = settings.inputs == "level"
        if self.keeps_level:  # a PitchModule sets it from the training audio
            self.register_buffer("usual_peak_db", torch.tensor(TYPICAL_PEAK_DB))

    def forward(self, patches: Tensor) -> Tensor:
        """(frames, offsets, bins) -> logits (frames, bins)."""
        inputs = self.normalised(patches)
        if self.training or not (self.keeps_level and patches.is_cpu):  # a GPU would stall for the count
            return self.head(self.encoder(inputs)[0])
        # Frames that lie wholly under epsilon are all alike, and in a stem they are half of the E-step's work.
        shows = inputs.flatten(1).any(1)
        logits = self.head(self.encoder(torch.cat([torch.zeros_like(inputs[:1]), inputs[shows]]))[0])
        return logits[shows.cumsum(0) * shows]

    @torch.no_grad()
    def estimate_bins(self, patches: Tensor) -> np.ndarray:
        """Each patch's pitch as a fractional bin, as a finished model would give it."""
        device = self.head.kernel.device
        with evaluating(self):
            peaks = [best_peak(self(self.at_usual_level(part.to(device))).softmax(1))[0] for part in patches.split(128)]
        return np.asarray((torch.cat(peaks).flatten() + self.head.fraction_bins).cpu())

    def patches(self, levels: Tensor, offsets: Tensor) -> Tensor:
        """(batch, past + frames + future, bins) -> (batch, frames, offsets, bins)."""
        centres = torch.arange(self.past, levels.shape[1] - self.future, device=levels.device)
        return levels[:, centres.unsqueeze(1) + offsets]

    def analyse(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        """The logits, and the encoder's features where they peak: (frames, width)."""
        salience, features = self.encoder(self.normalised(self.at_usual_level(patches)))
        logits, stride = self.head(salience), self.settings.stride
        attention = F.pad(logits.softmax(1), (0, -N_BINS % stride)).unflatten(1, (-1, stride)).sum(2)
        return logits, (features * attention.detach().T).sum(2).flatten(0, 1).T

    def above_epsilon(self, levels: Tensor) -> Tensor:
        """The paper's log(max(m, epsilon)), with one epsilon for all frames, and 0 there."""
        return (levels - (self.usual_peak_db - self.settings.epsilon_db)).clamp(min=0) / LEVEL_UNIT_DB

    def above_bleed(self, levels: Tensor) -> Tensor:
        """The same over a higher floor, for the linear voicing layer. EM keeps bleed, since it has a pitch."""
        floor_db = self.usual_peak_db - min(self.settings.epsilon_db, BLEED_UNDER_DB)
        return (levels - floor_db).clamp(min=0) / LEVEL_UNIT_DB

    def at_usual_level(self, patches: Tensor) -> Tensor:
        """For tracking. Training must see how loud a frame is, but a soft note should keep its partials."""
        if not self.keeps_level:
            return patches
        return patches + (self.usual_peak_db - patches.amax(dim=(1, 2), keepdim=True).clamp(min=SILENCE_DB + 40))

    def normalised(self, patches: Tensor) -> Tensor:
        """The network's inputs. All kinds but the paper's are relative to the patch's own peak."""
        if self.keeps_level:
            return self.above_epsilon(patches)
        peak = patches.amax(dim=(1, 2), keepdim=True).clamp(min=SILENCE_DB + 40)
        if self.settings.inputs == "log":
            levels = (patches - peak).clamp(min=-LOG_FLOOR_DB)
            levels = levels - levels.mean(dim=(1, 2), keepdim=True)
            return levels / (levels.square().mean(dim=(1, 2), keepdim=True) + 1).sqrt()
        return 2 * torch.exp((patches - peak) * (self.settings.compression * math.log(10) / 20))

    def offsets(self, low_latency: bool = False) -> Tensor:
        offsets = torch.tensor(self.settings.context)
        return offsets.clamp(max=LOW_LATENCY_FRAMES) if low_latency else offsets


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """For an encoder with dropout or batch statistics."""
    was_training = module.training
    try:
        module.eval()
        yield
    finally:
        module.train(was_training)
