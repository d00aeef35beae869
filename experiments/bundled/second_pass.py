"""Trains the second pass on what a finished first pass makes of generated scenes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from tqdm import tqdm

from experiments.bundled.puzzles import CLOSE_CALL_SHARES, COUNTER_SHARES, LAST_SHARES, PUZZLE_SHARES, Puzzles
from experiments.bundled.recordings import Library
from pitchssl.adaptation.losses import soap, voicing_loss
from pitchssl.audio.grid import BINS_PER_OCTAVE, HOP_SAMPLES, N_BINS, hz_to_bins
from pitchssl.networks.compiling import compile_graph
from pitchssl.networks.storing import read_archive, write_archive
from pitchssl.networks.temporal.notes import NoteNetworks
from pitchssl.networks.temporal.second_pass import SecondPass
from pitchssl.networks.temporal.voicing import in_order
from pitchssl.networks.temporal.whole_cues import WholeCues
from pitchssl.scenes.phrases import Take
from pitchssl.tracking.decoding import RIGHT_BINS
from pitchssl.tracking.engines import CUES, OnnxEngine
from pitchssl.training.schedule import scheduled

BATCH_SECONDS = 192
SCENE_SECONDS = (2, 4, 8, 8, 12, 12, 16, 16, 24, 24, 32, 48)  # one batch of each in a shard
CLOSE_CALLS_A_PUZZLE, LAST_A_PUZZLE, COUNTERS_A_PUZZLE = 0.32, 0.4, 0.14  # in shards
JITTER_DB, JITTER_BINS = 1.5, 3  # or it would know each scene by its timbre and its key
LEARNING_RATE, LAST_LEARNING_RATE, WEIGHT_DECAY = 3e-3, 7e-4, 0.05
WEIGHTS = {"voicing": 1.0, "onset": 3.0, "ratio": 0.7}

Batch = dict[str, Tensor]


def add_second_pass(networks: NoteNetworks, library: Library, work: Path, shards: int, epochs: int, seed: int) -> None:
    """The shards are kept in `work`, so that the same command does not make them again."""
    torch.manual_seed(seed)
    networks.second_pass = SecondPass()
    engine = OnnxEngine(compile_graph(networks, low_latency=False), work)

    def batches(count: float, series: int, shares: dict[str, float]) -> list[Batch]:
        found = []
        for shard in tqdm(range(round(count)), "Generating scenes", disable=None):
            if not (file := work / f"shard-{series}-{shard}.pt").exists():
                write_archive(file, {"batches": list(shard_of(engine, library, (series, shard), shares))})
            found += read_archive(file)["batches"]
        return found

    first = batches(shards, seed, PUZZLE_SHARES) + batches(CLOSE_CALLS_A_PUZZLE * shards, seed + 1, CLOSE_CALL_SHARES)
    fit(networks.second_pass, first, epochs, LEARNING_RATE)
    last = batches(LAST_A_PUZZLE * shards, seed + 2, LAST_SHARES)
    last += batches(COUNTERS_A_PUZZLE * shards, seed + 3, COUNTER_SHARES)
    if last:
        torch.manual_seed(seed)
        fit(networks.second_pass, last, epochs // 3, LAST_LEARNING_RATE)


def shard_of(engine: OnnxEngine, library: Library, seed: tuple[int, int], shares: dict[str, float]) -> Iterator[Batch]:
    generator = Puzzles(np.random.default_rng(seed), library, shares)
    for seconds in generator.rng.permutation(SCENE_SECONDS):
        generator.seconds = seconds
        yield torch.utils.data.default_collate(
            [_heard(engine, generator.any_scene()) for _ in range(BATCH_SECONDS // seconds)]
        )


def _heard(engine: OnnxEngine, take: Take) -> dict[str, np.ndarray]:
    """The cues, and the labels of their frames. NaN marks what is not known."""
    timing, take = engine.timing, take.with_labels(np.asarray)
    n_fed = -(-(len(take.f0_hz) + timing.delay_frames) // timing.stride_frames) * timing.stride_frames
    audio = np.pad(take.audio, (timing.lead_samples, n_fed * HOP_SAMPLES - timing.lead_samples - len(take.audio)))
    state, cues, size = (), [], timing.chunk_frames * HOP_SAMPLES
    for chunk in np.split(audio.astype(np.float32), range(size, len(audio), size)):
        outputs, state = engine.run(
            chunk[None], np.ones(N_BINS, np.float32), np.ones(len(chunk) // HOP_SAMPLES, np.float32), state
        )
        cues.append(outputs[engine.outputs.index(CUES)][0].copy())
    labels = {
        "bins": hz_to_bins(np.where(take.f0_hz > 0, take.f0_hz, np.nan)),
        "voiced": take.voicing,
        "onsets": take.onsets,
    }
    margins = (timing.delay_frames, n_fed - timing.delay_frames - len(take.f0_hz))
    padded = {
        name: np.pad(values.astype(np.float32), margins, constant_values=np.nan) for name, values in labels.items()
    }
    return padded | {"cues": np.concatenate(cues)}


def jittered(batch: Batch) -> Batch:
    """Each scene in a slightly other key and timbre."""
    batch = {name: values.clone() for name, values in batch.items()}
    cues, shifts = WholeCues.of(batch["cues"].transpose(1, 2)), JITTER_BINS * torch.randn(len(batch["bins"]), 1, 1)
    for bins in (cues.bins, cues.last_bin, batch["bins"].unsqueeze(1)):
        bins += shifts
    for levels_db in (cues.other_db, cues.partials_db):
        levels_db += JITTER_DB * torch.randn(*levels_db.shape[:2], 1)
    return batch


def loss_terms(network: SecondPass, batch: Batch) -> Batch:
    cues = WholeCues.of(batch["cues"].transpose(1, 2))
    revision = network.revision(cues, cues)
    errors = (batch["bins"] - in_order(cues.bins)).unsqueeze(2) - BINS_PER_OCTAVE * network.ratios.log2()
    is_right = F.pad((errors.abs() < RIGHT_BINS).float(), (0, 1), value=0.5)  # or else none of them is
    ratio = F.cross_entropy(revision.ratio.transpose(1, 2), is_right.argmax(2), reduction="none")
    return {
        "voicing": voicing_loss(revision.voicing, batch["voiced"]).mean(),
        "onset": voicing_loss(revision.onset, batch["onsets"]).mean(),
        "ratio": (ratio * batch["bins"].isfinite()).mean(),
    }


def fit(network: SecondPass, batches: list[Batch], epochs: int, learning_rate: float) -> None:
    optimizer = soap(network.parameters(), learning_rate, weight_decay=WEIGHT_DECAY)
    schedule = scheduled(optimizer, max(epochs, 1) * len(batches))["lr_scheduler"]["scheduler"]
    for epoch in range(epochs):
        history = []
        for index in torch.randperm(len(batches)):
            terms = loss_terms(network.train(), jittered(batches[index]))
            optimizer.zero_grad()
            sum(WEIGHTS[name] * value for name, value in terms.items()).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimizer.step()
            schedule.step()
            history.append([value.item() for value in terms.values()])
        print(f"Epoch {epoch + 1}:", *map("{} {:.4f}".format, terms, np.mean(history, axis=0)), flush=True)
