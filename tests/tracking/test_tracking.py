"""What the bundled model hears, through the Python API."""

import numpy as np
import pytest
import torch
from helpers import cents, middle, notes, tone

import pitchssl
from pitchssl.evaluation.metrics import align, score
from pitchssl.scenes.generator import rehearsal
from pitchssl.scenes.signals import coloured_noise
from pitchssl.tracking.decoding import viterbi
from pitchssl.workflow.summary import in_generated_rooms


@pytest.mark.parametrize("hz", [30, 31, *np.geomspace(35, 4000, 20).round(1)])
def test_harmonic_tones(model, hz):
    track = model.predict(tone(hz), 16_000)
    assert cents(middle(track.frequency), hz).max() < 10
    assert middle(track.voiced).all()


@pytest.mark.parametrize("hz", np.geomspace(60, 1000, 10).round(1))
def test_a_missing_fundamental(model, hz):
    assert cents(middle(model.predict(tone(hz, partials=range(2, 9)), 16_000).frequency), hz).max() < 10


@pytest.mark.parametrize("hz", [12, 18, 21, 5200, 6100, 7400])
@pytest.mark.parametrize("low_latency", [False, True])
def test_a_tone_outside_the_range_is_unvoiced(model, hz, low_latency):
    audio = np.pad(tone(hz, 1.5, partials=[1]), 4000) + np.random.default_rng(0).normal(0, 1e-4, 32_000)
    assert model.stream(16_000, low_latency=low_latency).push(audio).voiced[40:].mean() < 0.1


@pytest.mark.parametrize("hz", [2200, 3000, 4100])
def test_the_top_octave_is_not_halved_by_a_trace_of_the_one_below(model, hz):
    track = model.predict(tone(hz, partials=[1]) + 0.004 * tone(hz / 2, partials=[1]), 16_000)
    assert middle(track.voiced).all() and cents(middle(track.frequency), hz).max() < 20


@pytest.mark.parametrize("hz", [50, 60, 100])
def test_soft_mains_buzz_before_the_first_note_is_unvoiced(model, hz):
    audio = notes((0, 2), (262, 1)) + 0.015 * tone(hz, 3, partials=range(1, 20))
    track = model.predict(audio, 16_000)
    assert track.voiced[:190].mean() < 0.1 and track.voiced[210:290].all()


@pytest.mark.parametrize("hz", [5300, 5600, 6000, 6600, 7500])
@pytest.mark.parametrize("noise", [0, 3e-5])
def test_the_images_of_a_high_whistle_are_no_note(model, hz, noise):
    audio = np.pad(tone(hz, 1, 44_100, partials=[1]), 22_050) + np.random.default_rng(0).normal(0, noise, 88_200)
    assert model.stream(44_100, low_latency=True).push(audio).voiced[60:140].mean() < 0.1


@pytest.mark.parametrize("kind", ["silence", "dc", "white", "pink"])
def test_rests_are_finite_and_unvoiced(model, kind):
    rng, n = np.random.default_rng(0), 80_000
    sounds = {"silence": np.zeros(n), "dc": np.full(n, 0.4), "white": rng.normal(0, 0.1, n)}
    track = model.predict((sounds | {"pink": coloured_noise(rng, n, -3)})[kind], 16_000)
    assert np.isfinite(track.frequency).all() and np.isfinite(track.confidence).all()
    assert track.voiced.mean() <= 0.01


def test_room_recordings(model):
    takes = [rehearsal(seed, seconds=12) for seed in range(8, 12)]
    tracks = [model.predict(take.audio, 16_000) for take in takes]
    scores = score([align(track.time, take.f0_hz, track) for track, take in zip(tracks, takes, strict=True)])
    assert scores["RPA"] > 95 and scores["OA"] > 90


def test_confidence_is_calibrated_over_many_rooms(model, monkeypatch):
    monkeypatch.setattr("pitchssl.workflow.summary.ROOMS", 12)
    assert in_generated_rooms(model, power_db=-40)["ECE"] < 0.05


def test_30_db_quieter_gives_the_same_decisions(model, take):
    loud, quiet = (model.predict(audio, 16_000) for audio in (take.audio, np.int16(np.round(take.audio * 1036))))
    assert (loud.voiced == quiet.voiced).mean() >= 0.99


def test_a_soft_note_after_a_loud_one_is_kept(model):
    track = model.predict(np.concatenate([4 * tone(220), np.zeros(1600), 0.2 * tone(294)]), 16_000)
    assert track.voiced[120:200].all()


def test_vibrato_is_smooth_steady_and_repeatable(model):
    hz = 330 * 2 ** (50 / 1200 * np.sin(2 * np.pi * 5.5 * np.arange(32_000) / 16_000))
    audio = sum(0.2 / h * np.sin(2 * np.pi * h * np.cumsum(hz) / 16_000) for h in range(1, 9))
    track = model.predict(audio, 16_000)
    assert cents(track.frequency[10:190], hz[::160][10:190]).mean() < 4
    assert track.voiced[3:197].all()
    assert np.array_equal(track.frequency, model.predict(audio, 16_000).frequency)


@pytest.mark.parametrize("rate", [8000, 11_025, 22_050, 44_100, 44_101, 48_000, 96_000, 192_000])
def test_every_rate_keeps_pitch_and_time(model, rate):
    track = model.predict(np.concatenate([np.zeros(rate // 2), tone(220, 0.5, rate)]), rate)
    assert cents(track.frequency[60:90], 220).max() < 5
    assert abs(track.voiced.argmax() - 50) <= 1


@pytest.mark.parametrize("seed", range(12))
def test_the_frame_grid_is_exact(model, seed):
    rng = np.random.default_rng(seed)
    rate, hop = int(rng.choice([16_000, 22_050, 44_100, 48_000])), int(rng.choice([64, 441, 512]))
    n = int(rng.choice([hop * rng.integers(1, 30), rng.integers(1, 9000), rate // 50]))
    default, own = (model.predict(np.ones(n), rate, hop_length=length) for length in (None, hop))
    assert np.array_equal(default.time, np.arange(1 + n * 100 // rate) / 100)
    assert np.array_equal(own.time, np.arange(1 + n // hop) * hop / rate)
    assert len(own.frequency) == len(own.voiced) == len(own) and len(default.confidence) == len(default)


def test_no_drift_on_a_long_file_at_22050(model):
    track = model.predict(np.concatenate([np.zeros(22_050 * 180, np.float32), tone(220, 0.5, 22_050)]), 22_050)
    assert abs(track.voiced.argmax() - 18_000) <= 1  # a hop of 220 samples would be 41 frames off


def test_another_grid_follows_a_glide_and_does_not_blend_a_jump(model):
    hz = np.concatenate([200 * 2 ** np.linspace(0, 0.5, 48_000), np.full(24_000, 600)])
    audio = sum(0.2 / h * np.sin(2 * np.pi * h * np.cumsum(hz) / 48_000) for h in range(1, 9))
    track = model.predict(audio, 48_000, hop_length=100)
    assert cents(track.frequency[50:430], hz[::100][50:430]).max() < 10
    coarse = model.predict(audio, 48_000).frequency
    assert cents(track.frequency[:, None], coarse).min(1).max() < 80


@pytest.mark.parametrize("n", [1, 320, 8000])
def test_short_clips(model, n):
    track = model.predict(tone(440)[5 : 5 + n], 16_000)
    assert len(track) == 1 + n // 160 and np.isfinite(track.frequency).all()


@pytest.mark.parametrize(
    "arrange",
    [
        lambda x: np.stack([x, x], 1),
        lambda x: np.stack([x, x]),
        lambda x: np.stack([x, -x]),
        lambda x: np.stack([0 * x, x, 0 * x], 1),
        lambda x: x[None],
        lambda x: np.int16(x * 32_767),
        lambda x: np.int16(x * 32_767).astype(">i2"),
        lambda x: np.uint8(x * 127 + 128),
        lambda x: x.astype(float)[::-1],
        lambda x: torch.from_numpy(x).requires_grad_(),
    ],
)
def test_shapes_and_number_types(model, arrange):
    audio = arrange(tone(220))
    track = model.predict(audio, 16_000, loudness=True)
    assert isinstance(track.frequency, torch.Tensor) == isinstance(audio, torch.Tensor)
    assert cents(middle(track.frequency), 220).max() < 5 and middle(track.voiced).all()
    assert track.loudness[50] == pytest.approx(model.predict(tone(220), 16_000, loudness=True).loudness[50], abs=0.3)


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (np.zeros((2, 2)), 16_000, "ambiguous"),
        (np.zeros((100, 100)), 16_000, "ambiguous"),
        (np.zeros((2, 2, 100)), 16_000, "ambiguous"),
        (np.zeros(0), 16_000, "no samples"),
        (np.array([0, np.nan]), 16_000, "NaN"),
        (np.array([0, -np.inf]), 16_000, "infinite"),
        (np.zeros(9, complex), 16_000, "real numbers"),
        (np.zeros(9), 4000, "sample rate"),
        (np.zeros(9), 22_050.5, "sample rate"),
    ],
)
def test_bad_arrays_are_refused(model, audio, rate, message):
    with pytest.raises(pitchssl.AudioError, match=message):
        model.predict(audio, rate)


def test_a_batch_is_its_recordings(model):
    batch = torch.from_numpy(np.stack([tone(hz, rate=44_100) for hz in (110, 440, 880)]))
    for track, hz in zip(model.predict_batch(batch, 44_100), (110, 440, 880), strict=True):
        assert cents(middle(track.frequency), hz).max() < 5


@pytest.mark.parametrize("hz", [29.14, 30.87, 41.2, 73.4])
def test_the_lowest_sines(model, hz):
    track = model.predict(tone(hz, partials=[1]), 16_000)
    assert np.median(cents(middle(track.frequency), hz)) < 25 and middle(track.voiced).all()


def test_a_sine_in_the_lowest_bin_is_the_right_note(model):
    """It reads sharp: half of its peak is cut off, and no scene goes so low. The stated range starts at 30 Hz."""
    track = model.predict(tone(27.5, partials=[1]), 16_000)
    assert np.median(cents(middle(track.frequency), 27.5)) < 50 and middle(track.voiced).all()


@pytest.mark.parametrize(("hz", "partials"), [(50, [1]), (60, [1]), (60, range(1, 30)), (100, range(1, 12))])
def test_mains_hum_is_no_note(model, hz, partials):
    audio = notes((0, 3), (220, 1), (0, 0.2), (294, 1), (0, 8)) + 0.03 * tone(hz, 13.2, partials=partials)
    voiced = model.predict(audio, 16_000).voiced
    assert voiced[:290].mean() < 0.1 and voiced[305:395].all() and voiced[550:].mean() < 0.1


@pytest.mark.parametrize("options", [{"fmax": 400}, {"fmin": 700}, {"fmin": 80, "fmax": 500, "viterbi": True}])
def test_a_clear_note_outside_the_range_is_unvoiced(model, options):
    assert middle(model.predict(tone(523), 16_000, **options).voiced).mean() < 0.05


@pytest.mark.parametrize("rate", [16_000, 22_050, 44_100])
def test_a_frame_rate_is_exact(model, rate):
    track = model.predict(tone(220, 4, rate), rate, frame_rate=250)
    assert np.array_equal(track.time, np.arange(1001) / 250) and cents(middle(track.frequency), 220).max() < 5


def test_the_gate_is_in_dbfs(model):
    audio = np.concatenate([tone(220, partials=[1]), 0.1 * tone(220, partials=[1])])  # -17 and -37 dBFS
    loud, soft = zip(
        *(model.predict(audio, 16_000, gate=gate).voiced[[50, 150]] for gate in (-39, -35, -15)), strict=True
    )
    assert loud == (True, True, False) and soft == (True, False, False)


def test_what_rests_hold(model):
    audio = notes((200, 0.5), (0, 1), (400, 0.5))
    rests = [model.predict(audio, 16_000, unvoiced=kind).frequency[100] for kind in ("zero", "nan", "interpolate")]
    assert rests[0] == 0 and np.isnan(rests[1]) and cents(rests[2], 282.8) < 100


def test_activations_peak_at_the_pitch(model):
    track = model.predict(tone(220), 16_000, activations=True, hop_length=256)
    assert track.activations.shape == (len(track), 269) and track.activations.sum(1) == pytest.approx(1, abs=1e-3)
    assert cents(track.bin_frequencies[middle(track.activations).argmax(1)], 220).max() < 17


@pytest.mark.parametrize(
    "options", [{"gate": 3}, {"unvoiced": "x"}, {"frame_rate": 0}, {"frame_rate": 9, "hop_length": 9}]
)
def test_bad_options_are_refused(model, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        model.predict(tone(220), 16_000, **options)


@pytest.mark.parametrize("smooth", [False, True])
def test_fmin_and_fmax_choose_between_two_notes(model, smooth):
    both = tone(110, partials=[1, 2, 3]) + tone(700)
    assert cents(middle(model.predict(both, 16_000, fmax=200, viterbi=smooth).frequency), 110).max() < 25
    high = model.predict(both, 16_000, fmin=500, fmax=900, viterbi=smooth).frequency
    assert cents(middle(high), 700).max() < 25 and 500 <= high.min() <= high.max() <= 900
    with pytest.raises(ValueError, match="fmin"):
        model.predict(both, 16_000, fmin=300, fmax=200)


def test_viterbi_removes_a_blip_and_keeps_a_real_jump():
    bins = np.tile([100.0, 136.0], (20, 1))
    masses = np.array([[0.9, 0.1]] * 10 + [[0.1, 0.9]] * 10)
    masses[4] = [0.3, 0.7]
    assert viterbi(bins, masses, np.ones(20, bool)).tolist() == [100] * 10 + [136] * 10


@pytest.mark.parametrize(("hz", "a_weight_db"), [(100, -19.1), (1000, 0), (4000, 1.0)])
def test_loudness_is_a_weighted(model, hz, a_weight_db):
    track = model.predict(5 * tone(hz, rate=48_000, partials=[1]), 48_000, hop_length=512, loudness=True)
    assert len(track.loudness) == len(track)
    assert middle(track.loudness) == pytest.approx(a_weight_db - 3.01, abs=0.25)
