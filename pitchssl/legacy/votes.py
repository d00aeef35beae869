"""How the second release's `paper` models smooth their pitch."""

from torch import Tensor
from torch.nn import functional as F


def mean_vote(around: Tensor, reach: int) -> Tensor:
    """As `chain_vote`, but the plain mean."""
    return F.avg_pool1d(around, 2 * reach + 1, 1).transpose(1, 2)
