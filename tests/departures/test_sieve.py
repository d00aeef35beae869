import copy

import numpy as np
import pytest
from helpers import tone, write

from pitchssl.audio.grid import hz_to_bins
from pitchssl.departures.calibration import calibrate
from pitchssl.departures.sieve import sieve_pitch
from pitchssl.training.frames import FrameStore

SCALE_HZ = 110 * 2 ** (np.arange(0, 24, 2) / 12)


def store_of(tmp_path, cqt, partials):
    audio = np.concatenate([tone(hz, 0.5, partials=partials) for hz in SCALE_HZ]) if partials else np.zeros(96_000)
    return FrameStore.of([write(tmp_path / "a.wav", audio + np.random.default_rng(0).normal(0, 0.02, len(audio)))], cqt)


@pytest.mark.parametrize(
    "partials", [range(1, 9), [1, 3, 3, 3, 5, 7], [2, 3, 4, 5, 6, 7], [1, 2, 2, 2, 2, 3, 4]], ids=str
)
def test_the_clearest_frames_give_the_fundamental(framewise, tmp_path, partials):
    bins = sieve_pitch(store_of(tmp_path, framewise.networks.cqt, partials), 7.0)[:-1]
    errors_cents = np.abs(bins - hz_to_bins(np.repeat(SCALE_HZ, 50)))[np.isfinite(bins)] * 100 / 3
    assert len(errors_cents) > 100 and np.quantile(errors_cents, 0.95) < 10


def test_noise_has_few_clear_frames(framewise, tmp_path):
    assert np.isfinite(sieve_pitch(store_of(tmp_path, framewise.networks.cqt, []), 7.0)).mean() < 0.05


def test_the_recordings_outvote_the_tones(framewise, tmp_path, monkeypatch):
    network = copy.deepcopy(framewise.networks.pitch)
    network.head.shift(-57)
    monkeypatch.setattr("pitchssl.paper.calibration.tone_offsets", lambda *_: np.full(63, 9))
    calibration = calibrate(network, framewise.networks.cqt, store_of(tmp_path, framewise.networks.cqt, range(1, 9)))
    assert calibration.offset_bins == pytest.approx(-57, abs=0.2) and calibration.agreement == 0
