"""`model.module()`, and batches of unequal lengths."""

from pathlib import Path

import numpy as np
import pytest
import soxr
import torch
from helpers import cents, tone

import pitchssl

RELEASED = Path(__file__).parents[1] / "released/91d2ef7"


@pytest.mark.parametrize(
    ("name", "rate", "hop"),
    [
        ("bundled", 44_100, 512),
        ("bundled", 16_000, None),
        ("bundled-2", 48_000, 480),
        ("bundled-1", 22_050, 256),
        (RELEASED / "paper-finished", 44_100, 512),
        (RELEASED / "literal-finished", 16_000, 64),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_padded_batch_gives_the_tracks_of_predict(take, name, rate, hop):
    model, audio = pitchssl.load_model(name), soxr.resample(take.audio[:40_000], 16_000, rate)
    lengths = [len(audio), len(audio) // 3 + 7]
    tracks = model.module(rate, hop_length=hop)(torch.from_numpy(audio).repeat(2, 1), torch.tensor(lengths))
    for row, length in enumerate(lengths):
        expected = model.predict(audio[:length], rate, hop_length=hop)
        frequency, confidence, certainty = (column[row, : len(expected)].numpy() for column in tracks[:3])
        assert tracks.n_frames[row] == len(expected) and not tracks.frequency[row, len(expected) :].any()
        is_note = take.f0_hz[np.round(expected.time * 100).astype(int)] > 0
        assert cents(frequency, expected.frequency)[is_note].max() < 2
        assert np.abs(confidence - expected.confidence).max() < 0.02
        assert np.abs(certainty - expected.certainty)[is_note].max() < 0.05


def test_it_sits_in_a_training_loop_and_passes_no_gradient(model):
    outer = torch.nn.Sequential(model.module(16_000)).half().train()
    with torch.autocast("cpu", torch.bfloat16):
        frequency = outer(torch.from_numpy(tone(220))[None].requires_grad_()).frequency
    assert cents(frequency[0, 20:80].numpy(), 220).max() < 3 and not frequency.requires_grad and not outer.state_dict()


@pytest.mark.parametrize("lengths", [[5], [5, 1001], [-1, 5]])
def test_wrong_lengths_are_refused(model, lengths):
    with pytest.raises(pitchssl.AudioError, match="lengths"):
        model.module(16_000)(torch.zeros(2, 1000), torch.tensor(lengths))


def test_predict_batch_takes_unequal_lengths(model):
    tracks = model.predict_batch([tone(220, 1), tone(330, 0.5)], 16_000)
    assert [len(one) for one in tracks] == [101, 51] and cents(
        [one.frequency[25] for one in tracks], [220, 330]
    ).max() < 3


@pytest.mark.parametrize("convert", [lambda audio: audio.astype(int), lambda audio: audio.astype(int).tolist()])
def test_integers_of_no_audio_type_are_refused(model, convert):
    with pytest.raises(pitchssl.AudioError, match="int"):
        model.predict(convert(30_000 * tone(220)), 16_000)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float64])
def test_it_is_made_and_run_under_any_default_type(dtype):
    audio = torch.from_numpy(tone(220, 1, 22_050))[None]
    torch.set_default_dtype(dtype)
    try:
        frequency = pitchssl.load_model().module(22_050)(audio).frequency
    finally:
        torch.set_default_dtype(torch.float32)
    assert cents(frequency[0, 20:80].numpy(), 220).max() < 3


def test_an_array_that_could_be_a_batch_is_refused_with_both_ways_out(model):
    with pytest.raises(pitchssl.AudioError, match=r"(?s)(?=.*predict_batch)(?=.*channel)"):
        model.predict(np.stack([tone(hz) for hz in (220, 311, 415, 587)]), 16_000)


def test_each_recording_of_a_batch_is_scaled_by_its_own_type(model):
    floats, integers = model.predict_batch([tone(220), np.int16(tone(220) * 32_767)], 16_000)
    assert integers.level.max() == pytest.approx(floats.level.max(), abs=0.1)
