"""The LightningDataModule: random CQT frames of one instrument, and labelled ones to validate and test on."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import lightning as L
import numpy as np
import torch
from torch.utils.data import DataLoader

from pitchssl.audio.grid import hz_to_bins
from pitchssl.config.loading import checkpoint_config, load_config
from pitchssl.config.schema import Config, DataSettings
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.networks.cqt import CQT
from pitchssl.paper.parts import Parts
from pitchssl.training.batches import Batch, fixed_batches
from pitchssl.training.cache import cache_folder, cached_frames
from pitchssl.training.corpora import CorpusError, open_corpus
from pitchssl.training.frames import FrameStore

HELD_OUT_EVERY = 10  # recordings
MOST_HELD_OUT_FRAMES, BATCH_FRAMES = 2048, 256


class InstrumentDataModule(L.LightningDataModule):
    """`corpus` is a folder with MedleyDB and MDB-stem-synth, or with train/INSTRUMENT and test/INSTRUMENT.

    It validates on `config.data.validation`, or else holds out every tenth training recording. Test batches, and
    labelled validation batches, hold the voiced frames. Given a FrameStore as `corpus`, it only trains, on all of it.
    """

    def __init__(
        self,
        corpus: str | Path | FrameStore,
        instrument: str = "",
        config: Config | dict[str, Any] | None = None,
        medleydb_version: str = "1",
        bleed: str = "any",
    ) -> None:
        super().__init__()
        self.config = checkpoint_config(config) if isinstance(config, dict) else config or load_config("literal")
        if self.config.anchors.scenes:
            raise ValueError("this DataModule has no generated scenes; choose the recipe literal, pure or sieve")
        self.cqt = CQT(self.config.front_end)
        self.offsets = torch.tensor(self.config.network.context)
        self.instrument = instrument
        self.corpus = None
        self.held_out: list[Path] = []
        if isinstance(corpus, FrameStore):
            self.store = corpus
        else:
            choice = {"instrument": instrument, "medleydb_version": medleydb_version, "bleed": bleed}
            self.save_hyperparameters(choice | {"corpus": str(corpus), "config": asdict(self.config)}, logger=False)
            self.corpus = open_corpus(Path(corpus), medleydb_version, bleed)

    def setup(self, stage: str | None = None) -> None:
        """Fills the cache, whose locks share the work among ranks. Testing needs these frames too, to calibrate."""
        if self.corpus:
            files = self.corpus.train_files(self.instrument)
            self.held_out = [] if self.config.data.validation else files[::-HELD_OUT_EVERY]
            self.store = self._store_of([file for file in files if file not in self.held_out] or files)
        parts = getattr(self.trainer.lightning_module if self.trainer else None, "parts", Parts())
        self.make_batch = parts.batches(self.store, self.offsets, self.config)

    def train_dataloader(self) -> DataLoader[Batch]:
        return self.make_batch.loader(self.trainer)

    def val_dataloader(self) -> Any:
        if not self.held_out:
            return self._labelled(find_labelled(self.config.data.validation)) if self.corpus else []
        store = self._store_of(self.held_out)
        return self._loader(store, np.arange(0, len(store), 1 + len(store) // MOST_HELD_OUT_FRAMES))

    def test_dataloader(self) -> DataLoader[Batch]:
        if not self.corpus:
            raise CorpusError("a FrameStore has no test split; give this DataModule the folder of a corpus")
        return self._labelled(self.corpus.test_files(self.instrument))

    def _store_of(self, files: list[Path]) -> FrameStore:
        data = self.config.data
        return FrameStore.of(files, self.cqt, data.cache_dir, False, data.channel)

    def _labelled(self, files: list[Path]) -> DataLoader[Batch]:
        store, hz = labelled_frames(files, self.cqt, self.config.data)
        return self._loader(store, np.flatnonzero(hz > 0), hz)

    def _loader(self, store: FrameStore, frames: np.ndarray, hz: np.ndarray | None = None) -> DataLoader[Batch]:
        parts = [frames[first : first + BATCH_FRAMES] for first in range(0, len(frames), BATCH_FRAMES)]
        return fixed_batches(partial(self._batch, store, hz), parts)

    def _batch(self, store: FrameStore, hz: np.ndarray | None, frames: np.ndarray) -> Batch:
        batch = {"patches": store.patches(frames, self.offsets)}
        return batch if hz is None else batch | {"bins": torch.tensor(hz_to_bins(hz[frames]), dtype=torch.float32)}


def labelled_frames(files: list[Path], cqt: CQT, data: DataSettings) -> tuple[FrameStore, np.ndarray]:
    """The frames of labelled audio, and each one's Hz: 0 in a rest."""
    references = [reference_of(file, data.channel) for file in files]
    store = FrameStore([cached_frames(one.audio, cqt, cache_folder(data.cache_dir), one.channel) for one in references])
    return store, np.concatenate(
        [one.on_frames(entry.frames) for one, entry in zip(references, store.entries, strict=True)]
    )
