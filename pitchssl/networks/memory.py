"""What a network keeps between chunks. Time is the last axis, and a state of zeros is the start."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


class Memory:
    """Hands the last chunk's state out in the order in which it was kept, and gathers the next."""

    def __init__(self, state: Sequence[Tensor] = ()) -> None:
        self._old = iter(state)
        self.state: list[Tensor] = []
        self._shares: dict[float, Tensor] = {}  # of each step in each average, for this chunk

    def recall(self, like: Tensor, *shape: int) -> Tensor:
        old = next(self._old, None)
        return like.new_zeros(shape) if old is None else old

    def keep(self, value: Tensor) -> None:
        self.state.append(value.detach())

    def extended(self, x: Tensor, steps: int) -> Tensor:
        """`x` with the `steps` before it."""
        if steps == 0:
            return x
        whole = torch.cat([self.recall(x, *x.shape[:-1], steps), x], dim=-1)
        self.keep(whole[..., -steps:])
        return whole

    def delayed(self, x: Tensor, steps: int) -> Tensor:
        return self.extended(x, steps)[..., : -steps or None]

    def average(self, x: Tensor, steps: float) -> Tensor:
        """An exponential average with that time constant, as one product. For chunks of up to some 100 steps."""
        if steps not in self._shares:
            ages = _ages(x)
            weights = torch.exp(ages.abs() * (-1 / steps)) * (ages >= 0)
            self._shares[steps] = torch.cat([weights[:1], weights[1:] * -math.expm1(-1 / steps)])
        y = torch.cat([self.recall(x, *x.shape[:-1], 1), x], dim=-1) @ self._shares[steps]
        self.keep(y[..., -1:])
        return y

    def peak(self, x: Tensor, fall_per_step: Tensor) -> Tensor:
        """(batch, 1, steps), (rates,) -> (batch, rates, steps): the highest value so far, sinking at each rate."""
        ages, x = _ages(x), x.expand(-1, len(fall_per_step), -1)
        falls = torch.where(ages >= 0, ages * fall_per_step.view(-1, 1, 1), torch.inf)
        y = (torch.cat([self.recall(x, *x.shape[:-1], 1), x], dim=-1).unsqueeze(3) - falls).amax(2)
        self.keep(y[..., -1:])
        return y


def _ages(x: Tensor) -> Tensor:
    """(1 + steps, steps): how long before each step the state, and each step, lies."""
    time = torch.arange(-1, x.shape[-1], device=x.device).float()
    return time[1:] - time.unsqueeze(1)
