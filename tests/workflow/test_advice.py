"""Following each piece of the verdict's advice helps."""

import re
from itertools import pairwise

import numpy as np
import pytest
from helpers import SIEVE, tone, write

import pitchssl
from pitchssl.config.loading import load_config
from pitchssl.framework import FrameStore, PitchModule
from pitchssl.paper import reweighting
from pitchssl.paper.e_step import chunk_scores
from pitchssl.training.folder import RunFolder
from pitchssl.workflow.verdict import findings, headline

HEALTHY = {"seconds": 600, "e_steps": 10, "voiced": 0.5, "own_agreement": 0.99, "pitch_range_hz": [65.4, 440]}
HEALTHY["calibration"] = {"offset_bins": 0, "agreement": 1, "chroma_agreement": 1}
IS_NOTE = np.arange(1000) < 500


def advised(summary, config, key):
    return re.search(rf"{key}=\S*\w", " ".join(finding.advice for finding in findings(summary, config)))[0]


def after_em(config, notes_score):
    """The summary and the weights, where notes score up to `notes_score`, and rests from 0.6 to 1."""
    scores, weights = np.r_[np.linspace(0, notes_score, 500), np.linspace(0.6, 1, 500)], np.ones(1000)
    for last, epoch in pairwise(range(0, 51, 5)):
        weights = reweighting.update(weights, scores, reweighting.step_size(epoch, last, 50, config.em))
    shares = {"low": weights < 0.2, "high": weights > 0.8, "kept": weights > config.voicing.threshold}
    return HEALTHY | {"weights": {name: float(flags.mean()) for name, flags in shares.items()}}, weights


@pytest.mark.parametrize("horizon", [40, 55, 280, 400])
def test_the_advised_horizon_separates_notes_from_rests_better(horizon):
    def sorted_out(weights):
        return np.where(IS_NOTE, weights, 1 - weights).mean()

    summary, before = after_em(config := load_config("literal", None, [f"em.horizon_epochs={horizon}"]), 0.08)
    _, after = after_em(load_config("literal", None, [advised(summary, config, "em.horizon_epochs")]), 0.08)
    assert sorted_out(after) > sorted_out(before) + 0.05


def test_the_advised_threshold_keeps_more_notes_and_no_rest():
    summary, weights = after_em(config := load_config("literal"), 0.2)
    threshold = load_config("literal", None, [advised(summary, config, "voicing.threshold")]).voicing.threshold
    assert (weights > threshold).sum() > 1.3 * (weights > 0.5).sum() and not (weights[~IS_NOTE] > threshold).any()


def test_voicing_that_calls_half_of_the_rests_voiced_needs_a_closer_look():
    summary = after_em(config := load_config("literal"), 0.02)[0]
    assert headline(summary | {"rests_voiced": 0.05}, config) == "looks healthy"
    assert headline(summary | {"rests_voiced": 0.5}, config) == "needs a closer look"
    assert "50% of the rests voiced" in findings(summary | {"rests_voiced": 0.5}, config)[1].text


def test_so_does_voicing_that_misses_half_of_the_notes():
    summary = after_em(config := load_config("literal"), 0.02)[0]
    assert headline(summary | {"notes_voiced": 0.95}, config) == "looks healthy"
    assert headline(summary | {"notes_voiced": 0.5}, config) == "needs a closer look"


@pytest.mark.slow
def test_the_advised_epsilon_makes_loud_bleed_score_worse_than_the_notes(literal_run, tmp_path):
    networks, config = pitchssl.load_model(literal_run.path).networks, literal_run.config()
    advice = advised(HEALTHY | {"weights": {"low": 0.01, "high": 0.95, "kept": 0.98}}, config, "network.epsilon_db")
    store = FrameStore.of([write(tmp_path / "a.wav", np.r_[tone(220, 3), tone(330, 3) / 8])], networks.cqt)
    networks.pitch.usual_peak_db.fill_(store.usual_peak_db())
    module, gaps = PitchModule(networks.pitch, config=config), []
    for settings in (config, load_config("literal", None, [advice])):
        networks.pitch.settings = settings.network
        note, bleed = (chunk_scores(module, store, range(first, first + 128), 0).median() for first in (100, 400))
        gaps.append(bleed - note)
    assert gaps[1] > gaps[0] + 1.5


def test_the_advised_em_helps(cli, room, sieve_run, tmp_path):
    assert cli("train", room, "--out", tmp_path, "--no-report", *SIEVE, "em.enabled=false")[0] == 0
    without_em, with_em = (RunFolder(one).summary() for one in (tmp_path, sieve_run))
    assert advised(without_em, RunFolder(tmp_path).config(), "em.enabled") == "em.enabled=true"
    assert without_em["weights"]["kept"] == 1 and with_em["weights"]["kept"] < 0.9
