import copy

import numpy as np
import pytest
import torch

from pitchssl.departures.calibration import soften
from pitchssl.networks.framewise.toeplitz import ToeplitzHead
from pitchssl.paper.calibration import calibrate_on_tones, commonest, tone_offsets


@pytest.mark.parametrize("seed", range(3))
def test_the_head_is_an_equivariant_convolution(seed):
    rng, head = np.random.default_rng(seed), ToeplitzHead().requires_grad_(False)
    head.kernel.copy_(torch.from_numpy(rng.normal(size=537)))
    salience, shift = torch.zeros(1, 269), int(rng.integers(1, 90))
    salience[0, 50:150] = torch.from_numpy(rng.normal(size=100))
    assert head(salience)[0].numpy() == pytest.approx(np.convolve(salience[0], head.kernel, "valid"), abs=1e-4)
    torch.testing.assert_close(head(salience.roll(shift))[:, shift:], head(salience)[:, :-shift])


@pytest.mark.parametrize("offset", [-30.4, 0.3, 57.0, 100.6])
def test_an_offset_is_folded_away_and_costs_no_range(framewise, offset):
    network = copy.deepcopy(framewise.networks.pitch)
    network.head.shift(offset)
    calibration = calibrate_on_tones(network, framewise.networks.cqt)
    assert calibration.offset_bins == pytest.approx(offset, abs=0.1) and calibration.agreement == 1
    assert np.abs(tone_offsets(network, framewise.networks.cqt)).max() * 100 / 3 < 10  # cents
    assert torch.equal(network.head.kernel, framewise.networks.pitch.head.kernel)


def test_a_flat_network_has_collapsed(framewise):
    network = copy.deepcopy(framewise.networks.pitch)
    network.head.kernel.zero_()
    assert calibrate_on_tones(network, framewise.networks.cqt).agreement < 0.1


def test_octave_errors_do_not_move_the_offset():
    assert commonest(np.array([5.0] * 4 + [41.0] * 3 + [77.0] * 3)) == 5


def test_softening_frees_a_sharp_peak_from_the_bins(framewise):
    network = copy.deepcopy(framewise.networks.pitch)
    network.head.kernel.mul_(3)
    snapped_cents = np.abs(tone_offsets(network, framewise.networks.cqt)).mean() * 100 / 3
    soften(network, framewise.networks.cqt)
    assert np.abs(tone_offsets(network, framewise.networks.cqt)).mean() * 100 / 3 < 2 < snapped_cents
