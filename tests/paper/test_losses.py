"""Each loss against values worked out from its equation."""

from math import e, log

import pytest
import torch
from helpers import draws

from pitchssl.config.loading import load_config
from pitchssl.config.schema import AugmentSettings
from pitchssl.departures.augmentation import HarderViews, broaden
from pitchssl.departures.losses import anchor, bounded_cross_entropy
from pitchssl.framework import PitchModule
from pitchssl.paper import losses
from pitchssl.paper.augmentation import transpose
from pitchssl.training.starting import starting_networks
from pitchssl.training.weights import WeightStore

Y = torch.tensor([[0.5, 0.25, 0.25]]).log()
Y_PRIME = torch.tensor([[0.1, 0.7, 0.2]]).log()
UP = torch.tensor([1])


def test_equivariance():
    z, z_prime = 0.5 + 0.25 * 2 + 0.25 * 4, 0.1 + 0.7 * 2 + 0.2 * 4
    linear, quadratic = 0.5 * (abs(z_prime / z - 2) - 0.25), 0.5 * (z / z_prime - 0.5) ** 2
    assert losses.equivariance(Y, Y_PRIME, UP, 2.0, 0.5).item() == pytest.approx((linear + quadratic) / 2)


def test_invariance():
    one = -(0.1 * log(0.5) + 0.7 * log(0.25) + 0.2 * log(0.25))
    other = -(0.5 * log(0.1) + 0.25 * log(0.7) + 0.25 * log(0.2))
    assert losses.invariance(Y, Y_PRIME, losses.cross_entropy).item() == pytest.approx((one + other) / 2)


def test_shift_cross_entropy():
    up = -(0.25 * log(0.1) + 0.5 * log(0.7) + 0.25 * log(0.2))
    down = -(0.7 * log(0.5) + 0.2 * log(0.25) + 0.1 * log(0.25))
    assert losses.shift_cross_entropy(Y, Y_PRIME, UP, losses.cross_entropy).item() == pytest.approx((up + down) / 2)


def test_bounded_cross_entropy():
    expected = log(e**0.5 + 2 * e**0.25) - 0.5
    assert bounded_cross_entropy(Y, torch.tensor([[1.0, 0, 0]])).item() == pytest.approx(expected)


@pytest.mark.parametrize("is_fixed", [True, False])
def test_the_gradient_is_p_minus_q_and_reaches_only_a_free_target(is_fixed):
    y, q = Y.clone().requires_grad_(), Y_PRIME.exp().requires_grad_()
    losses.cross_entropy(y, q, is_fixed).backward()
    torch.testing.assert_close(y.grad, Y.exp() - q)
    torch.testing.assert_close(q.grad, None if is_fixed else -Y)


def test_anchor():
    side = e ** (-1 / (2 * 0.6**2))
    expected = -(side * log(0.1) + log(0.7) + side * log(0.2)) / (1 + 2 * side)
    assert anchor(Y_PRIME, torch.tensor([1.0])).item() == pytest.approx(expected)


def test_the_m_step_reads_each_frames_weight_from_the_mapped_store(tmp_path):
    config = load_config("literal")
    module = PitchModule(starting_networks(config, None).pitch, WeightStore(tmp_path, 5), config)
    batch = {"index": torch.tensor([4, 1]), "patches": 20 * torch.randn(2, 1, 269) - 60}

    def terms(*weights):
        module.weights.advance(torch.tensor(weights).numpy())
        return torch.stack(list(module.loss_terms(module.on_before_batch_transfer(batch, 0), 0).values()))

    first, second = terms(0, 0, 0, 0, 1.0), terms(0, 1.0, 0, 0, 0)
    assert (first > 0).all() and not terms(1.0, 0, 1, 1, 0).any()
    torch.testing.assert_close(terms(1, 0.25, 1, 1, 0.5), 0.5 * first + 0.25 * second)


@pytest.mark.parametrize("seed", range(3))
def test_shifts_move_the_peak_and_never_wrap(seed):
    patches = torch.full((269, 1, 269), -80.0) + 80 * torch.eye(269).unsqueeze(1)
    shifts = HarderViews(AugmentSettings(), draws(269, seed)).draw_shifts(patches, 96)
    assert shifts.min() < -80 and shifts.max() > 80
    assert torch.equal(transpose(patches, shifts)[:, 0].argmax(1), torch.arange(269) + shifts)
    assert transpose(patches[-1:], UP).max() == -80


def test_broadening_gives_a_low_notes_peak(framewise):
    time = torch.arange(8000) / 16_000
    high, low = (framewise.networks.cqt(torch.sin(2 * torch.pi * hz * time)[None])[:, 25:26] for hz in (440, 110))
    shifts, near = torch.tensor([-72]), slice(68, 77)
    assert (transpose(high, shifts) - low)[..., near].abs().max() > 10
    assert (broaden(transpose(high, shifts), shifts, 7) - low)[..., near].abs().max() < 2


def test_gain_and_noise_have_their_ranges():
    augment, patches = HarderViews(AugmentSettings(), draws(500)), torch.ones(500, 1, 269)
    gains = augment.gain(patches)
    assert 0.5 <= gains.min() < 0.52 and 1.48 < gains.max() <= 1.5
    noisy = augment.add_noise(patches, torch.tensor(0.3))
    assert noisy.square().mean().item() == pytest.approx(1.09, abs=0.002)


def test_rumble_is_loud_low_and_in_its_share_of_views():
    patches = torch.zeros(400, 1, 269)
    added = 10 ** (HarderViews(AugmentSettings(rumble_share=0.5), draws(400), gamma=7.0).add_rumble(patches) / 10) - 1
    level_db = 10 * added.mean((1, 2))[added.amax((1, 2)) > 1e-3].log10()
    assert 170 < len(level_db) < 230 and -12.1 < level_db.min() < -11 and 3 < level_db.max() < 4.1
    assert added[..., :90].mean() > 5 * added[..., -90:].mean()


def test_the_first_pitch_weights_do_not_depend_on_the_kind_of_voicing():
    """Or a refit would differ from a whole run, and a row of the ladder in two ways."""
    configs = (load_config("pure", None, [f"voicing.model={kind}"]) for kind in ("linear", "context"))
    torch.testing.assert_close(*(starting_networks(one, None).pitch.state_dict() for one in configs), rtol=0, atol=0)
