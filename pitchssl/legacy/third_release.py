"""The third release's functions that nothing calls today."""

import statistics
from collections.abc import Sequence


def spread(values: Sequence[float], digits: int = 1) -> str:
    """The mean, and the range if there are several."""
    mean, low, high = (f"{one:.{digits}f}" for one in (statistics.fmean(values), min(values), max(values)))
    return f"{mean} ({low} to {high})" if len(values) > 1 else mean
