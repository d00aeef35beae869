"""The LightningDataModule: random CQT frames of one instrument, and labelled ones to validate and test on."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import lightning as L
import numpy as np
import torch
from torch.utils.data import DataLoader

from pitchssl.audio.grid import FRAME_RATE, hz_to_bins
from pitchssl.config.loading import load_config, stored_config
from pitchssl.config.schema import Config
from pitchssl.data.batches import Batch, fixed_batches
from pitchssl.data.cache import cache_folder, cached_frames
from pitchssl.data.corpora import CorpusError, open_corpus
from pitchssl.data.frames import FrameStore
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.metrics import on_frames
from pitchssl.networks.cqt import CQT
from pitchssl.training.seams import recipe_parts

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
        self.config = stored_config(config) if isinstance(config, dict) else config or load_config("paper")
        if self.config.anchors.scenes:
            raise ValueError("this DataModule has no generated scenes; choose the recipe literal, pure or paper")
        self.cqt, self.offsets = CQT(self.config.front_end), torch.tensor(self.config.network.context)
        self.corpus, self.instrument, self.held_out = None, instrument, list[Path]()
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
        self.make_batch = recipe_parts(self.config).batches(self.store, self.offsets, self.config)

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
        references = [reference_of(file, self.config.data.channel) for file in files]
        folder = cache_folder(self.config.data.cache_dir)
        store = FrameStore([cached_frames(one.audio, self.cqt, folder, one.channel) for one in references])
        times = (np.arange(entry.frames) / FRAME_RATE for entry in store.entries)
        hz = np.concatenate([on_frames(*one.until(at[-1]), at) for one, at in zip(references, times, strict=True)])
        return self._loader(store, np.flatnonzero(hz > 0), hz)

    def _loader(self, store: FrameStore, frames: np.ndarray, hz: np.ndarray | None = None) -> DataLoader[Batch]:
        parts = [frames[first : first + BATCH_FRAMES] for first in range(0, len(frames), BATCH_FRAMES)]
        return fixed_batches(partial(self._batch, store, hz), parts)

    def _batch(self, store: FrameStore, hz: np.ndarray | None, frames: np.ndarray) -> Batch:
        batch = {"patches": store.patches(frames, self.offsets)}
        return batch if hz is None else batch | {"bins": torch.tensor(hz_to_bins(hz[frames]), dtype=torch.float32)}
