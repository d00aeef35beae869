import numpy as np
import pytest
import soxr
from helpers import cents, streamed, tone


@pytest.mark.parametrize(("seed", "rate"), list(enumerate([16_000, 16_000, 8000, 22_050, 44_100, 48_000])))
def test_any_chunks_give_the_same_track(model, take, seed, rate):
    rng = np.random.default_rng(seed)
    audio = soxr.resample(take.audio[: rng.integers(50_000, 90_000)], 16_000, rate)
    cuts = np.cumsum(rng.choice([0, 1, 37, 512, 9000], 60))
    live, whole = streamed(model.stream(rate), np.split(audio, cuts)), streamed(model.stream(rate), [audio])
    assert np.array_equal(live["time"], model.predict(audio, rate).time)
    assert cents(live["frequency"], whole["frequency"]).max() < 1
    assert np.array_equal(live["voiced"], whole["voiced"])


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 192_000])
@pytest.mark.parametrize("low_latency", [False, True])
def test_frames_arrive_within_the_stated_lookahead(model, rate, low_latency):
    stream, frames = model.stream(rate, low_latency=low_latency), 0
    assert stream.lookahead <= (0.1 if low_latency else 0.6)
    for chunk in np.array_split(tone(220, 1, rate), 700):
        frames += len(stream.push(chunk))
        assert frames / 100 >= stream.n_samples / rate - stream.lookahead
    assert frames + len(stream.flush()) == 101


@pytest.mark.parametrize("rate", [22_050, 24_000, 32_000, 44_100])
def test_low_latency_makes_no_note_of_a_whistle_above_the_range(model, rate):
    rest, times = np.zeros(rate // 3), np.arange(rate // 2) / rate
    audio = np.concatenate([part for hz in (5300, 6100, 7200) for part in (rest, np.sin(2 * np.pi * hz * times) / 3)])
    assert model.stream(rate, low_latency=True).push(audio).voiced.mean() < 0.06


@pytest.mark.parametrize("rate", [16_000, 22_050, 44_100])
def test_low_latency_still_tracks_on_time(model, rate):
    audio = np.concatenate([np.zeros(rate // 2), tone(196, 0.6, rate)])
    live = streamed(model.stream(rate, low_latency=True), np.array_split(audio, 90))
    assert cents(live["frequency"][60:100], 196).max() < 5
    assert abs(live["voiced"].argmax() - 50) <= 1 and live["voiced"][53:105].all()


@pytest.mark.parametrize("low_latency", [False, True])
def test_a_stream_never_computes_the_past_again(model, low_latency):
    stream, fed = model.stream(16_000, low_latency=low_latency), []
    engine, run = stream.pipeline.engine, stream.pipeline.engine.run
    engine.run = lambda audio, *rest: fed.append(audio.size) or run(audio, *rest)
    for chunk in np.split(tone(220, 2), 200):
        stream.push(chunk)
    assert 31_000 < sum(fed) <= 32_160


def test_misuse(model):
    stream = model.stream(16_000)
    with pytest.raises(ValueError, match="mono"):
        stream.push(np.zeros((256, 2)))
    assert len(stream.flush()) == 0
    with pytest.raises(ValueError, match="flushed"):
        stream.push(np.zeros(256))
