from itertools import pairwise
from math import exp

import numpy as np
import pytest

from pitchssl.config.schema import EMSettings
from pitchssl.departures.reweighting import cluster_centres, robust_update, smoothed
from pitchssl.paper.reweighting import annealing, rescaled, step_size, update
from pitchssl.training.errors import TrainingError
from pitchssl.training.weights import WeightStore


def test_annealing():
    assert annealing(16, EMSettings()) == pytest.approx(exp(0.032) - 1)
    assert annealing(10, EMSettings(exponent=2, scale=50)) == pytest.approx(exp(2) - 1)
    assert step_size(15, 10, 20, EMSettings(horizon_epochs=None)) == annealing(15, EMSettings())


@pytest.mark.parametrize("max_epochs", [3, 10, 17, 100, 300])
def test_a_run_of_any_length_follows_the_same_curve(max_epochs):
    epochs = [*range(0, max_epochs, 5), max_epochs]
    total = sum(step_size(now, last, max_epochs, EMSettings()) for last, now in pairwise(epochs))
    assert total == pytest.approx(sum(exp(epoch**1.25 / 1000) - 1 for epoch in range(5, 63, 5)))


def test_the_papers_update():
    given = np.array([1, 1, 0.8, 0.3, 1]), np.array([2, 3, 4, 6, np.inf]), 0.4
    assert update(*given) == pytest.approx([1, 0.9, 0.6, 0, 0.6])


@pytest.mark.parametrize("seed", range(3))
def test_robust_scaling_ignores_a_stray_frame(seed):
    rng = np.random.default_rng(seed)
    sce = np.concatenate([rng.normal(1, 0.1, 700), rng.normal(5, 0.5, 300), [1000]])
    assert rescaled(sce)[700:1000].max() < 0.01
    assert rescaled(sce, cluster_centres)[700:].min() > 0.5 > 0.1 > rescaled(sce, cluster_centres)[:700].max()


def test_smoothing_drops_a_stray_frame_and_stays_within_each_recording():
    sce, starts = np.array([1, 1, 9, 1, 1, 5, 2, 2, 2.0]), np.array([0, 5, 6, 9])
    assert smoothed(sce, starts, 3).tolist() == [1, 1, 1, 1, 1, 5, 2, 2, 2]
    assert smoothed(sce, starts, 1).tolist() == sce.tolist()


@pytest.mark.parametrize("rule", [update, robust_update])
def test_equal_frames_keep_their_weight(rule):
    assert rule(np.ones(4), np.full(4, 2.0), 1).tolist() == [1] * 4


def test_the_store_is_mapped_and_says_when_it_is_damaged(tmp_path):
    WeightStore(tmp_path, 3).advance(np.float32([1, 0.5, 0]))
    store = WeightStore(tmp_path, 3).open(1)
    assert isinstance(store.values, np.memmap) and store.values.tolist() == [1, 0.5, 0]
    store.path(2).write_bytes(store.path(1).read_bytes()[:-4])
    with pytest.raises(TrainingError, match=r"e-step-0002\.npy.*damaged"):
        store.open(2)
