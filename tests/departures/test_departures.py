import numpy as np
import pytest
import torch
from helpers import cents, draws, tone, write

from pitchssl.audio.grid import bins_to_hz, hz_to_bins
from pitchssl.config.loading import load_config
from pitchssl.config.schema import AugmentSettings
from pitchssl.departures.augmentation import HarderViews
from pitchssl.departures.batches import BatchMaker
from pitchssl.departures.distortion import combination_tones
from pitchssl.departures.noisier import could_hide_a_note, noisier
from pitchssl.networks.cqt import CQT
from pitchssl.networks.settings import FrontEndSettings
from pitchssl.training.frames import FrameStore


def clips_of(levels_db, labels):
    """Four clips with a flat spectrum, and a second for each level and label."""
    levels, labels = (torch.tensor(one).repeat_interleave(100).repeat(4, 1) for one in (levels_db, labels))
    return levels.float().unsqueeze(2).repeat(1, 1, 269), labels


def test_only_a_loud_rest_beside_a_note_could_hide_one():
    levels, labels = clips_of([-50, -20, -23, -23, -23], [False, True, False, False, False])
    assert could_hide_a_note(levels, labels, 6)[0, 50::100].tolist() == [False, False, True, False, False]
    assert not could_hide_a_note(levels, labels, 2).any() and not could_hide_a_note(levels, labels, 0).any()


def test_a_share_of_the_clips_get_the_rests_and_no_note():
    levels, labels = clips_of([-50, -20, -50], [False, True, False])
    louder = noisier(levels.clone(), labels, 0.5, seed=0) - levels
    assert (louder[:, 50, 0] > 1.7).sum() == 2 and louder[:, 50].max() < 9.6 and louder[:, 150].max() < 0.1


def test_flattening_leaves_what_stands_above_the_background():
    background = torch.linspace(-30, -70, 269).expand(8, 1, -1)
    patches = background + 20 * (torch.arange(269) == 200)
    flat = HarderViews(AugmentSettings(flatten_share=1), draws(8)).flatten(patches, background)
    assert flat[:, 0, [0, 200, 268]].mean(0).tolist() == pytest.approx([-50, -30, -50], abs=0.01)


@pytest.mark.parametrize(("hz", "gamma"), [(82.4, 7.0), (330, 7.0), (110, 0.0)])
def test_distortion_restores_a_missing_fundamental_and_adds_only_harmonics(hz, gamma):
    audio = sum(0.1 * torch.sin(2 * torch.pi * hz * number * torch.arange(48_000) / 16_000) for number in (3, 4))
    frame = CQT(FrontEndSettings(gamma))(audio[None])[:, 150:151]
    levels = combination_tones(frame, gamma)[0, 0].numpy()
    is_peak = (levels[1:-1] > levels[:-2]) & (levels[1:-1] > levels[2:]) & (levels[1:-1] > levels.max() - 20)
    assert cents(bins_to_hz(np.flatnonzero(is_peak) + 1), hz * np.array([1, 6, 7, 8])).max() < 35
    assert frame[0, 0, round(hz_to_bins(hz).item())] < frame.max() - 40 and levels.max() == pytest.approx(frame.max())


def test_training_draws_the_notes_of_each_recording_and_not_its_rests(tmp_path):
    audio = np.random.default_rng(0).normal(0, 0.01, 16_000 * 8)
    audio[16_000 : 16_000 * 4] += tone(220, 3)
    files = [write(tmp_path / f"{gain}.wav", audio * gain, subtype="FLOAT") for gain in (1, 0.01, 0)]
    store, config = FrameStore.of(files, CQT(FrontEndSettings()), progress=False), load_config("pure")
    indices = BatchMaker(store, torch.tensor([0]), config)(np.random.default_rng(0))["index"].numpy()
    seconds = (indices - store.starts[store.owners(indices)]) / 100
    assert set(store.owners(indices)) == {0, 1} and 0.95 < seconds.min() < seconds.max() < 4.05
