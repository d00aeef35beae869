"""The Callback that notices early when the network does not follow the fundamental, and starts it afresh."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import lightning as L
import torch

from pitchssl.config.own_networks import new_pitch_network
from pitchssl.config.schema import Config
from pitchssl.data.frames import FrameStore
from pitchssl.networks.pitch import PitchNetwork
from pitchssl.training.calibration import LEAST_AGREEMENT, agreement, commonest
from pitchssl.training.departures.calibration import own_offsets
from pitchssl.training.departures.sieve import sieve_pitch
from pitchssl.training.e_step import EStep, log_now

SETTLING_STEPS = 200
RESTARTING_SHARE = 0.4  # of the run; any later, too little of it would be left


class Watchdog(L.Callback):
    """Place it before the E-step. It logs `health/agreement` after every epoch."""

    def __init__(self, store: FrameStore, make_network: Callable[[], PitchNetwork], restarts: int) -> None:
        self.store, self.make_network, self.most_restarts = store, make_network, restarts
        self.restarts = self.start_step = 0
        self._has_warned = False

    def state_dict(self) -> dict[str, Any]:
        return {"restarts": self.restarts, "start_step": self.start_step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.restarts, self.start_step = state_dict["restarts"], state_dict["start_step"]

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        offsets = own_offsets(pl_module.network, self.store, sieve_pitch(self.store, pl_module.config.front_end.gamma))
        if len(offsets) == 0:
            return
        share = trainer.strategy.broadcast(agreement(offsets - commonest(offsets)))
        log_now(trainer, {"health/agreement": share})
        if share >= LEAST_AGREEMENT or trainer.global_step - self.start_step < SETTLING_STEPS:
            return
        is_early = trainer.global_step <= RESTARTING_SHARE * trainer.estimated_stepping_batches
        if restarts := is_early and self.restarts < self.most_restarts:
            self._restart(trainer, pl_module)
        if trainer.is_global_zero and (restarts or not self._has_warned):
            action = "starting again from other weights" if restarts else "this run may fail"
            found = f"the network agrees with only {share:.0%} of the clearest frames"
            print(f"After epoch {trainer.current_epoch + 1}, {found}; {action}.", file=sys.stderr)
            self._has_warned = not restarts

    def _restart(self, trainer: L.Trainer, module: Any) -> None:
        self.restarts, self.start_step = self.restarts + 1, trainer.global_step
        with torch.random.fork_rng([]):
            torch.manual_seed(module.config.seed + 1_000_003 * self.restarts)
            module.network.load_state_dict(self.make_network().state_dict())
        for optimizer in trainer.optimizers:
            optimizer.state.clear()
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, EStep):
                callback.start_over(trainer)


def watchdogs(config: Config, store: FrameStore) -> list[L.Callback]:
    restarts = config.optimizer.restarts if config.init == "random" else 0
    return [Watchdog(store, partial(new_pitch_network, config.network), restarts)] if uses_sieve(config) else []


def uses_sieve(config: Config) -> bool:
    """To calibrate, or to watch the run."""
    return config.calibration.source == "recordings" or config.optimizer.restarts > 0
