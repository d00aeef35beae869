import pytest
import torch

from pitchssl.config.schema import AugmentSettings
from pitchssl.training.departures.augmentation import Augmenter
from pitchssl.training.departures.noisier import could_hide_a_note, noisier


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
    flat = Augmenter(AugmentSettings(flatten_share=1), torch.device("cpu"), 0).flatten(patches, background)
    assert flat[:, 0, [0, 200, 268]].mean(0).tolist() == pytest.approx([-50, -30, -50], abs=0.01)
