"""The Callback that notices early when the network does not follow the fundamental, and starts the run afresh.

The three losses let each timbre settle on a partial of its own. That happens early, and no longer training undoes it.
"""

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import lightning as L
import torch

from pitchssl.config.schema import Config
from pitchssl.departures.calibration import own_offsets
from pitchssl.networks.framewise.pitch import PitchNetwork
from pitchssl.paper.calibration import agreement, tone_offsets
from pitchssl.paper.e_step import EStep
from pitchssl.training.frames import FrameStore
from pitchssl.training.logs import log_now
from pitchssl.training.starting import new_pitch_network

SETTLING_STEPS = 320
HEALTHY_AGREEMENT = 0.85  # the sieve errs too, most of all on double stops
MARGIN = 0.03
CLEAR_AGREEMENT, DOUBTED_STARTS = 0.93, 2


class Watchdog(L.Callback):
    """Place it before the E-step. A restart changes no loss and no weight, and gives the run all its epochs again.

    Of three or more, the last takes up the best of the starts that were dropped.
    """

    def __init__(self, store: FrameStore, make_network: Callable[[], PitchNetwork], restarts: int) -> None:
        self.store = store
        self.make_network = make_network
        self.most_restarts = restarts
        self.state: dict[str, Any] = {
            "restarts": 0,
            "start_step": 0,
            "lost_epochs": 0,
            "best": -1.0,
            "best_weights": {},
        }

    def state_dict(self) -> dict[str, Any]:
        return self.state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.state |= state_dict

    def on_fit_start(self, trainer: L.Trainer, pl_module: Any) -> None:
        self._epochs = trainer.max_epochs or -1
        self._fresh = copy.deepcopy([one.state_dict() for one in _optimisation(trainer)])
        self._extend(trainer)

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        network = pl_module.calibrated(self.store)
        offsets = own_offsets(network, self.store, pl_module.config.front_end.gamma)
        if len(offsets) == 0:
            return
        share = trainer.strategy.broadcast(agreement(offsets))
        log_now(trainer, {"health/agreement": share})
        steps = trainer.global_step - self.state["start_step"]
        if steps < SETTLING_STEPS or self.state["restarts"] >= self.most_restarts:
            return
        least = HEALTHY_AGREEMENT
        # The first look is stricter, so that a wobble does not end a run that is well under way.
        if steps - trainer.num_training_batches < SETTLING_STEPS:
            # A middling share may be the sieve's own fault, but not if the network misses plain tones too.
            tones = trainer.strategy.broadcast(agreement(tone_offsets(network, pl_module.cqt)))
            is_doubted = tones < CLEAR_AGREEMENT and self.state["restarts"] < DOUBTED_STARTS
            least = CLEAR_AGREEMENT if is_doubted else HEALTHY_AGREEMENT + MARGIN
        if share < least:
            if trainer.is_global_zero:
                found = f"the network agrees with only {share:.0%} of the clearest frames"
                print(f"After {steps} steps, {found}; starting again.", file=sys.stderr)
            self._restart(trainer, pl_module, share)

    def _restart(self, trainer: L.Trainer, module: Any, share: float) -> None:
        state, network = self.state, module.network
        if share > state["best"]:
            state["best"] = share
            state["best_weights"] = {name: weights.detach().clone() for name, weights in network.named_parameters()}
        state |= {
            "restarts": state["restarts"] + 1,
            "start_step": trainer.global_step,
            "lost_epochs": trainer.current_epoch + 1,
        }
        with torch.random.fork_rng([]):
            torch.manual_seed(module.config.seed + 1_000_003 * state["restarts"])
            weights = dict(self.make_network().named_parameters())
        is_last = state["restarts"] == self.most_restarts > 2
        network.load_state_dict(state["best_weights"] if is_last else weights, strict=False)
        for one, fresh in zip(_optimisation(trainer), self._fresh, strict=True):
            one.load_state_dict(copy.deepcopy(fresh))
        self._extend(trainer)
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, EStep):
                callback.start_over(trainer)

    def _extend(self, trainer: L.Trainer) -> None:
        if self._epochs > 0:
            trainer.fit_loop.max_epochs = self._epochs + self.state["lost_epochs"]


def _optimisation(trainer: L.Trainer) -> list[Any]:
    return [*trainer.optimizers, *(one.scheduler for one in trainer.lr_scheduler_configs)]


def watchdogs(config: Config, store: FrameStore) -> list[L.Callback]:
    return [Watchdog(store, partial(new_pitch_network, config.network), config.optimizer.restarts)]
