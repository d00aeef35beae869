"""The E-step of the temporal networks. It also keeps what they heard, as the labels of the real frames."""

from typing import Any

import lightning as L
import numpy as np
import torch

from pitchssl.adaptation.teacher import TeacherLabels, label_store
from pitchssl.paper.e_step import EStep
from pitchssl.paper.validation import Validation


class Relabelling(EStep):
    labels: TeacherLabels | None = None
    gives_labels = True

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"heard": None if self.labels is None else list(self.labels)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.labels = TeacherLabels(*state_dict["heard"]) if state_dict["heard"] else None
        if any(getattr(column, "shape", None) != (len(self.store),) for column in self.labels or ()):
            raise ValueError(f"its labels are not those of {len(self.store)} frames")

    def on_train_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        """Scenes come first if there are any: the starting model's labels would only confirm its own mistakes."""
        super().on_train_start(trainer, pl_module)
        if self.labels is None and not self.config.anchors.scenes:
            self.score_all(trainer, pl_module)

    def score_all(self, trainer: L.Trainer, module: Any) -> np.ndarray:
        part = label_store(module.network, self.store, share=slice(trainer.global_rank, None, trainer.world_size))
        self.labels = TeacherLabels(
            *trainer.strategy.reduce(torch.stack(part).to(module.device), reduce_op="sum").cpu()
        )
        # Like the paper's, these weights fall where there is no note, and where transpositions disagree.
        return np.asarray((self.labels.sce - self.labels.voicing.clamp(min=0.01).log()).clamp(max=6))


class TeacherValidation(Validation):
    def estimates(self, trainer: L.Trainer, module: Any) -> tuple[np.ndarray, np.ndarray]:
        labels = label_store(module.network, self.store, shifts=[0])
        return labels.bins.numpy(), labels.voicing.numpy()
