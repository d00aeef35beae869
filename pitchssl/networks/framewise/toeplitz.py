"""The pitch head: a linear layer whose weight depends only on the distance between two bins."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from pitchssl.audio.grid import N_BINS
from pitchssl.networks.precision import full_precision

RANDOM_BOUND = 0.0043  # a tenth of what torch gives a convolution of this size


class ToeplitzHead(nn.Module):
    """logits[k] = sum over b of kernel[k - b] * salience[b]: a convolution, run as one product."""

    fraction_bins: Tensor

    def __init__(self, random: bool = False) -> None:
        """It starts as the identity, or at random. Large random taps would commit each timbre to some partial."""
        super().__init__()
        self.kernel = nn.Parameter(torch.zeros(2 * N_BINS - 1))
        self.kernel.data[N_BINS - 1] = 1
        if random:
            nn.init.uniform_(self.kernel, -RANDOM_BOUND, RANDOM_BOUND)
        self.register_buffer("fraction_bins", torch.zeros(()))

    def forward(self, salience: Tensor) -> Tensor:
        # Rows one shorter than the repeated kernel step it along by one. Unlike indexing, this
        # keeps a table of 72,000 indices out of the exported graph.
        rows = F.pad(self.kernel, (0, 1)).repeat(N_BINS)[:-N_BINS].view(N_BINS, -1)
        with full_precision(salience):
            return salience.float() @ rows[:, N_BINS - 1 :]

    @torch.no_grad()
    def shift(self, bins: float) -> None:
        """Move every output up by `bins`. The decoder adds the fraction that a kernel cannot hold.

        This slides the output's window along the convolution, so a pitch that an offset had pushed
        off either end comes back.
        """
        total = bins + float(self.fraction_bins)
        self.kernel.copy_(self.kernel.roll(round(total)))
        self.fraction_bins.fill_(total - round(total))
