import numpy as np
import pytest
import torch
from helpers import tone
from nnAudio.features import CQT1992v2

from pitchssl.networks.cqt import CQT
from pitchssl.networks.settings import FrontEndSettings


def magnitudes(audio, **settings):
    return 10 ** (CQT(FrontEndSettings(**settings))(torch.from_numpy(audio)[None])[0] / 20)


@pytest.mark.parametrize(("multirate", "nnaudio"), [(True, False), (False, False), (True, True)])
def test_constant_q_is_nnaudios(take, multirate, nnaudio):
    audio = take.audio[48_000:80_000]
    layer = CQT1992v2(16_000, 160, 27.5, n_bins=269, bins_per_octave=36, pad_mode="constant", verbose=False)
    expected = layer(torch.from_numpy(audio), normalization_type="convolutional")[0].T
    cqt = CQT(FrontEndSettings(0, multirate, nnaudio))
    ours = 10 ** (torch.cat(list(cqt.in_blocks([audio]))) / 20)  # as the training frames are made
    assert (ours - expected).abs().max() / expected.max() < (5e-3 if multirate and not nnaudio else 1e-5)


@pytest.mark.parametrize("gamma", [3, 7, 20])
def test_the_fast_variable_q_matches_nnaudios_kernels(gamma):
    noise = np.random.default_rng(gamma).standard_normal(8000).astype(np.float32)
    fast, exact = (magnitudes(noise, gamma=gamma, multirate=multirate) for multirate in (True, False))
    assert ((fast - exact).abs().amax(0) / exact.amax(0)).max() < 0.02


@pytest.mark.parametrize("peak", [10, 100, 124, 125, 196, 197, 260])
def test_a_sine_has_the_same_level_in_every_bin(peak):
    frame = magnitudes(tone(27.5 * 2 ** (peak / 36), partials=[1]))[50]
    assert frame.argmax() == peak
    assert frame.max() == pytest.approx(0.1, rel=0.01)


def test_frames_are_centred_on_their_times():
    click = np.zeros(8000, np.float32)
    click[25 * 160] = 1
    assert (magnitudes(click).argmax(0) == 25).all()


@pytest.mark.parametrize("seed", range(4))
def test_blocks_give_the_frames_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    audio = rng.standard_normal(rng.integers(1, 9000)).astype(np.float32)
    blocks = np.split(audio, np.sort(rng.integers(0, len(audio), 5)))
    levels = torch.cat(list(CQT(FrontEndSettings()).in_blocks(blocks)))
    assert len(levels) == 1 + len(audio) // 160
    torch.testing.assert_close(10 ** (levels / 20), magnitudes(audio), atol=1e-5, rtol=1e-3)
