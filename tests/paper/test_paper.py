"""The paper's equations outside its losses, against values worked out by hand, and its method from end to end."""

import inspect
import subprocess
import sys
from dataclasses import replace
from math import exp, log
from pathlib import Path

import lightning as L
import numpy as np
import pytest
import torch
from helpers import UNLEARNT, cello_stem, cents, draws, streamed, tone, write

import pitchssl
from pitchssl import framework as ssl
from pitchssl.config.schema import AugmentSettings
from pitchssl.networks.framewise.toeplitz import ToeplitzHead
from pitchssl.paper import augmentation, calibration, losses, pitch_module, reweighting
from pitchssl.paper.augmentation import GainAndNoise, transpose
from pitchssl.paper.e_step import chunk_scores
from pitchssl.training.draws import Draws
from pitchssl.training.logs import read_curves
from pitchssl.workflow.verdict import headline

LITERAL = ssl.load_config("literal")


def test_transposition():
    moved = transpose(torch.arange(269.0).view(1, 1, -1) - 150, torch.tensor([3]))[0, 0]
    assert moved[:5].tolist() == [-26, -26, -26, -150, -149] and moved[-1] == 115  # 10 dB under the median enters


def test_gain_adds_its_logarithm():
    louder = GainAndNoise(AugmentSettings(gain=[2, 2], snr_db=[200, 200]), draws(1))(torch.tensor([[[-40.0, -10]]]))
    assert louder.flatten().tolist() == pytest.approx([-33.9794, -3.9794], abs=1e-4)


def test_noise_is_added_to_the_magnitudes_at_the_frames_mean_power_over_the_snr(monkeypatch):
    monkeypatch.setattr(Draws, "normal", lambda *_: torch.tensor([1, -1.0, 1, -20]))
    augment = GainAndNoise(replace(LITERAL.augment, gain=[1, 1], snr_db=[20, 20]), draws(1))
    noisy = 10 ** (augment(20 * torch.tensor([[[0.1, 0.1, 0.7, 0.7]]]).log10()) / 20)
    assert noisy.flatten().tolist() == pytest.approx([0.15, 0.05, 0.75, 0], abs=1e-5)  # the mean power is 0.25


def test_one_epsilon_serves_all_frames_and_a_frame_keeps_its_level():
    network = ssl.new_pitch_network(LITERAL.network)
    network.usual_peak_db.fill_(-20)
    inputs = network.normalised(torch.tensor([[[-35.0, -55, -90]], [[-65, -85, -100]]]))
    assert inputs.flatten().tolist() == [2, 1, 0, 0.5, 0, 0]  # in units of 20 dB over -75 dB


def test_the_head_is_a_toeplitz_matrix():
    head, salience = ToeplitzHead(random=True), torch.randn(269)
    expected = np.convolve(salience, head.kernel.detach())[268:-268]
    assert head(salience[None])[0].detach().numpy() == pytest.approx(expected, abs=1e-5)


def test_the_m_step_is_the_weighted_mean_of_the_three_losses(tmp_path, monkeypatch):
    module = ssl.PitchModule(None, ssl.WeightStore(str(tmp_path), 3), LITERAL)
    module.weights.advance(np.float32([0.5, 0.9, 0.1]))
    for name, values in {"equivariance": [1, 2], "invariance": [10, 20], "shift_cross_entropy": [100, 300]}.items():
        monkeypatch.setattr(pitch_module.losses, name, lambda *_, values=values: torch.tensor(values))
    monkeypatch.setattr(module, "log", lambda *_, **__: None)
    batch = {"index": torch.tensor([2, 0]), "patches": torch.zeros(2, 1, 269)}
    loss = module.training_step(module.on_before_batch_transfer(batch, 0), 0)
    assert loss.item() == pytest.approx((0.1 * 111 + 0.5 * 322) / 2)


def test_the_e_step_scores_each_frame_by_its_sce_under_the_narrower_shifts(tmp_path):
    networks, seen = ssl.new_networks(LITERAL), []
    store = ssl.FrameStore.of([write(tmp_path / "a.wav", tone(220, 6))], networks.cqt)
    module = ssl.PitchModule(networks.pitch)
    module.parts.score = lambda views, score=module.parts.score: seen.append(views) or score(views)
    scores, views = chunk_scores(module, store, range(128, 256), 0), seen[0]
    assert 44 <= views.shifts.max() <= 48 and -48 <= views.shifts.min() <= -44
    p, moved, shift = views.y[0].softmax(0).numpy(), views.y_shifted[0].softmax(0).numpy(), int(views.shifts[0])
    expected = -(np.roll(p, shift) @ np.log(moved) + np.roll(moved, -shift) @ np.log(p)) / 2
    assert scores[0].item() == pytest.approx(expected, rel=1e-5)


def test_a_frame_is_labelled_voiced_if_its_weight_is_over_the_threshold(tmp_path):
    networks = ssl.new_networks(LITERAL)
    store = ssl.FrameStore.of([write(tmp_path / "a.wav", tone(220, 6))], networks.cqt)
    weights, shares = ssl.WeightStore(tmp_path, 601), []
    for weight in (0, 0.59, 0.61, 1):
        weights.advance(np.full(601, weight, np.float32))
        shares.append(
            ssl.pseudo_labelled(networks, store, weights, LITERAL).batch(np.random.default_rng(0))["labels"].mean()
        )
    assert shares == [0, 0, 1, 1]


def test_voicing_is_one_linear_layer_under_binary_cross_entropy(monkeypatch):
    voicing = ssl.new_networks(LITERAL).voicing
    torch.nn.init.constant_(voicing.linear.weight, 0.2)
    torch.nn.init.constant_(voicing.linear.bias, -0.5)
    frames = torch.full((1, 3, 269), -90.0)
    frames[0, :, 100] = torch.tensor([-47, -60, 3])  # the floor is at -57 dB, so the inputs are 2, 0 and 12
    described = voicing.of_levels(frames)
    assert voicing(described)[0].tolist() == pytest.approx([-0.1, -0.5, 1.9], abs=1e-6)
    monkeypatch.setattr(module := ssl.VoicingModule(voicing), "log", lambda *_, **__: None)
    batch = {"described": described[:, 1:], "labels": torch.tensor([[0.0, 1]]), "importance": torch.ones(1, 2)}
    rest, note = 1 / (1 + exp(0.5)), 1 / (1 + exp(-1.9))
    with_three_tenths_flipped = -(log(0.7 - 0.4 * rest) + log(0.3 + 0.4 * note)) / 2
    assert module.training_step(batch).item() == pytest.approx(with_three_tenths_flipped, abs=1e-5)
    voicing.label_noise = 0
    assert module.training_step(batch).item() == pytest.approx(-(log(1 - rest) + log(note)) / 2, abs=1e-5)


def test_bleed_that_em_kept_does_not_raise_the_probability_of_every_rest():
    voicing, frames = ssl.new_networks(LITERAL).voicing, torch.full((1, 400, 269), -90.0)
    frames[0, 1::2, 100] = -30
    labels = (frames[..., 100] > -90) | (torch.arange(400) % 10 == 0)  # the notes, and a fifth of the rests
    clips = ssl.Examples(voicing.of_levels(frames), labels, torch.ones(1, 400))
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}
    L.Trainer(max_epochs=1, **quiet).fit(ssl.VoicingModule(voicing, lr=0.2), clips.batches(200))
    rest, note = voicing(clips.described)[0, [0, -1]].sigmoid()
    assert rest < 0.1 and note > 0.9


@pytest.mark.slow
def test_em_separates_notes_from_rests_with_the_papers_losses_alone(literal_run):
    run, hz = literal_run, np.pad(cello_stem(1, 40).f0_hz, (0, 1000))
    weights = run.weights(10).values
    logged = {name: list(curve.values()) for name, curve in read_curves(run).items() if name.startswith("loss/")}
    assert logged.keys() == {"loss/equivariance", "loss/invariance", "loss/sce", "loss/voicing"}
    assert [name for name, curve in logged.items() if not 0 < curve[-1] < curve[0]] == []
    assert (weights[hz > 0] > 0.5).mean() > 0.85 and (weights[hz == 0] < 0.2).mean() > 0.85
    assert run.summary()["rests_voiced"] < 0.05 and run.summary()["calibration"]["agreement"] > 0.9
    assert run.summary()["notes_voiced"] > 0.85
    assert headline(run.summary(), run.config()) == "looks healthy"


@pytest.mark.slow
def test_a_run_calls_all_of_the_paper_and_trains_through_no_departure(cli, room, tmp_path):
    called, watched = set(), [losses, reweighting, augmentation, calibration]

    def note(frame, event, _):
        if frame.f_code.co_name == "of_training":  # the verdict on the finished model follows
            sys.setprofile(None)
        called.add(frame.f_code)

    sys.setprofile(note)
    try:
        status = cli(
            "train", room, "--out", tmp_path, "--no-report", "--recipe=literal", *UNLEARNT, "optimizer.restarts=0"
        )[0]
    finally:
        sys.setprofile(None)
    functions = [one for module in watched for one in vars(module).values() if inspect.isfunction(one)]
    missed = [
        one.__name__ for one in functions if one.__module__.startswith("pitchssl.paper") and one.__code__ not in called
    ]
    assert status == 0 and missed == []
    ours = {Path(code.co_filename).name for code in called if Path(code.co_filename).parent.name == "departures"}
    assert ours == {"__init__.py"}  # which looks at the keys, and plugs nothing in


@pytest.mark.parametrize("gain_db", [-10, 0, 10])
@pytest.mark.slow
def test_its_model_tracks_louder_and_softer_files_and_streams(literal_run, gain_db):
    """On its own stem: the linear layer knows only the bins that it heard, and one short stem has few."""
    model, take = pitchssl.load_model(literal_run.path), cello_stem(1, 40)
    audio, voiced = take.audio * 10 ** (gain_db / 20), take.f0_hz > 0
    for track in (vars(model.predict(audio, 16_000)), streamed(model.stream(16_000), np.array_split(audio, 9))):
        assert (cents(track["frequency"][voiced], take.f0_hz[voiced]) < 50).mean() > 0.8
        assert track["voiced"][voiced].mean() > 0.85 and track["voiced"][~voiced].mean() < 0.1


@pytest.mark.slow
def test_its_model_tracks_without_torch_or_nnaudio(literal_run):
    code = "import sys, pitchssl; pitchssl.load_model(sys.argv[1]).predict([0.0] * 999, 8000); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, literal_run.path], text=True).split()
    assert not {"torch", "nnAudio", "torchaudio", "librosa"} & set(modules)
