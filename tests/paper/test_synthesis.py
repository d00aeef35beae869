import numpy as np
import pytest
import soundfile
import torch
from helpers import cents, middle, tone, write

from pitchssl.paper.synthesis import resynthesis
from pitchssl.paper.synthesis.fit import fit, partial_amplitudes
from pitchssl.paper.synthesis.synthesiser import HarmonicSynthesiser
from pitchssl.tracking.track import Track


@pytest.mark.parametrize("seed", range(3))
def test_the_synthesiser_is_the_papers_equation(seed):
    rng = np.random.default_rng(seed)
    f0, voiced, gains = rng.uniform(900, 2500, 9), rng.random(9) < 0.7, rng.random((6, 9))
    synthesiser = HarmonicSynthesiser(torch.tensor(f0), torch.tensor(voiced), torch.tensor(gains).float())
    synthesiser.requires_grad_(False)
    frames, expected = np.arange(8 * 160) / 160, 0
    f0_t = np.interp(frames, range(9), f0)
    for h, (pre, psi) in enumerate(
        zip(synthesiser.pre_gains.numpy(), synthesiser.phase_offsets.numpy(), strict=True), 1
    ):
        g_t = np.interp(frames, range(9), np.log1p(np.exp(pre)))
        expected += g_t * np.sin(2 * np.pi * np.cumsum(h * f0_t / 16_000) + psi) * (h * f0_t < 8000)
    expected *= 10 ** synthesiser.log_master_gain.item() * voiced[(frames + 0.5).astype(int)]
    assert synthesiser().numpy() == pytest.approx(expected, abs=1e-4)
    assert synthesiser.total_variation().item() == pytest.approx(np.abs(np.diff(gains)).mean() / gains.max(), rel=1e-4)


def test_the_fit_improves_and_prefers_the_right_pitch():
    target = torch.from_numpy(tone(220, 0.6))

    def loss(hz, steps):
        f0 = torch.full((61,), float(hz))
        return fit(HarmonicSynthesiser(f0, f0 > 0, partial_amplitudes(target, f0, 12)), target, steps)

    assert loss(220, 30) < loss(220, 1) and loss(220, 30) < 0.5 * loss(233.1, 30)


def test_joins_have_no_clicks_or_phase_drift(monkeypatch):
    monkeypatch.setattr(resynthesis, "SEGMENT_FRAMES", 37)
    track = Track(np.arange(201) / 100, np.full(201, 213.7), np.ones(201), np.ones(201, bool))
    blocks = np.array_split(tone(213.7, 2, partials=[1]), 7)
    sound = np.concatenate(list(resynthesis.resynthesise(blocks, track, 10, harmonics=1)))[3000:29_000]
    assert np.abs(np.diff(sound, 2)).max() < 1.4 * 0.2 * (2 * np.pi * 213.7 / 16_000) ** 2
    phases = np.angle((sound * np.exp(-2j * np.pi * 213.7 * np.arange(len(sound)) / 16_000)).reshape(10, -1).sum(1))
    assert np.ptp(np.unwrap(phases)) < 0.03


def test_resynth_keeps_pitch_and_silences_rests(cli, model, tmp_path):
    audio = np.concatenate([tone(196, 0.6, 44_100), np.zeros(22_050), tone(294, 0.6, 44_100)])
    assert cli("resynth", write(tmp_path / "a.wav", audio, 44_100), "--out", tmp_path / "b.wav", "--steps", 15)[0] == 0
    again, rate = soundfile.read(tmp_path / "b.wav")
    assert (rate, len(again)) == (16_000, 27_200) and not again[10_400:16_800].any()
    assert again.std() == pytest.approx(audio.std(), rel=0.15)
    heard = model.predict(again, rate).frequency
    assert cents(middle(heard[:60]), 196).max() < 10 and cents(middle(heard[110:]), 294).max() < 10
    assert "would replace the input" in cli("resynth", tmp_path / "a.wav", "--out", tmp_path / "a.wav")[2]


@pytest.mark.parametrize("audio", [np.zeros(8000), tone(440)[:1], tone(440)[:800]], ids=["silent", "1", "800"])
def test_silent_and_short_input(cli, tmp_path, audio):
    assert cli("resynth", write(tmp_path / "a.wav", audio), "--out", tmp_path / "b.wav", "--steps", 3)[0] == 0
    again = soundfile.read(tmp_path / "b.wav")[0]
    assert len(again) == len(audio) and np.abs(again).max() <= 3 * np.abs(audio).max()
