import json
import zipfile

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from helpers import cents, notes, streamed

import pitchssl
from pitchssl.config.loading import load_config
from pitchssl.networks.storing import save_model
from pitchssl.tracking.file import BUNDLED, BUNDLED_1
from pitchssl.training.checkpoints import read_checkpoint
from pitchssl.training.starting import starting_networks


def test_the_bundled_model_is_small_and_plain():
    assert BUNDLED.stat().st_size <= 2_900_000  # two passes, each as weights and as graphs
    assert torch.load(BUNDLED, weights_only=True)["version"] == 5


def flip_a_byte(path):
    data = bytearray(BUNDLED.read_bytes())
    data[len(data) * 3 // 4] ^= 0xFF
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such model"),
        (lambda path: path.write_bytes(BUNDLED.read_bytes()[:9000]), "truncated"),
        (flip_a_byte, "damaged"),
        (lambda path: torch.save({"weights": torch.ones(2)}, path), "not a pitchssl model"),
        (lambda path: torch.save({"format": path}, path), "more than tensors"),
        (lambda path: torch.save(torch.load(BUNDLED, weights_only=True) | {"version": 99}, path), "newer"),
        (lambda path: torch.save(torch.load(BUNDLED, weights_only=True) | {"state": {}}, path), "damaged"),
    ],
)
def test_bad_model_files_name_the_cause(tmp_path, make, message):
    make(tmp_path / "model.pt")
    with pytest.raises(pitchssl.ModelError, match=rf"model\.pt: .*{message}"):
        pitchssl.load_model(tmp_path)


@pytest.fixture(params=["bundled", "bundled-1", "sieve"])
def saved(request, tmp_path):
    if request.param == "sieve":
        networks = starting_networks(load_config("sieve", overrides=["voicing.model=linear"]), None)
        networks.pitch.head.shift(2.3)
        save_model(networks, tmp_path / "model.pt")
    else:
        (tmp_path / "model.pt").write_bytes((BUNDLED if request.param == "bundled" else BUNDLED_1).read_bytes())
    return pitchssl.load_model(tmp_path)


@pytest.mark.parametrize("low_latency", [False, True])
@pytest.mark.slow
def test_a_short_loop_around_the_streaming_graph_gives_the_same_track(cli, tmp_path, take, saved, low_latency):
    options = ["--streaming", *["--low-latency"] * low_latency]
    assert cli("export", "--model", tmp_path, "--out", tmp_path / "live.onnx", *options)[0] == 0
    session, audio = onnxruntime.InferenceSession(tmp_path / "live.onnx"), take.audio[:57_600]
    facts = {name: int(value) for name, value in session.get_modelmeta().custom_metadata_map.items()}
    state, frames = np.zeros(session.get_inputs()[1].shape, np.float32), []
    for chunk in audio.reshape(-1, facts["chunk_samples"]):
        frequency, confidence, state = session.run(None, {"audio": chunk, "state": state})
        frames += zip(frequency, confidence, strict=True)
    frequency, confidence = np.array(frames[facts["delay_frames"] :]).T
    track = streamed(saved.stream(16_000, low_latency=low_latency), [audio])
    assert len(frequency) > 300 and np.abs(confidence - track["confidence"][: len(frequency)]).max() < 1e-3
    assert np.quantile(cents(frequency, track["frequency"][: len(frequency)]), 0.99) < 1


@pytest.mark.slow
def test_onnx_matches_predict_at_any_length(cli, tmp_path, take, saved):
    assert cli("export", "--model", tmp_path, "--out", tmp_path / "model.onnx")[0] == 0
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    for n in (1, 160, 5119, 5120, len(take.audio)):
        frequency, confidence = session.run(["frequency", "confidence"], {"audio": take.audio[:n]})
        track = saved.predict(take.audio[:n], 16_000)
        assert frequency.shape == confidence.shape == (1 + n // 160,)
        assert np.abs(confidence - track.confidence).max() < 1e-3
        assert cents(frequency, track.frequency).max() < 1 or n == 1  # a lone click has no best pitch


def repacked(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(BUNDLED) as old, zipfile.ZipFile(path, "w", compression) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return path


@pytest.mark.parametrize("name", ["reach_samples", "stride_frames", "wait_frames", "chunk_frames", "fraction_bins"])
@pytest.mark.parametrize("value", [None, -5, 10**9, "3", [3], True, float("nan")])
def test_timings_are_checked(tmp_path, name, value):
    def change(entry, data):
        if not entry.endswith("tracking.json"):
            return data
        index = json.loads(data)
        index["timings"][0][name] = value
        return json.dumps(index)

    with pytest.raises(pitchssl.ModelError, match=rf"model\.pt: .*{name}"):
        pitchssl.load_model(repacked(tmp_path / "model.pt", change))


def test_a_graph_reads_nothing_outside_its_file(tmp_path, monkeypatch):
    def change(entry, data):
        if not entry.endswith(".onnx"):
            return data
        graph = onnx.load_from_string(data)
        onnx.save(graph, tmp_path / "graph.onnx", save_as_external_data=True, location="outside")
        return (tmp_path / "graph.onnx").read_bytes()

    path = repacked(tmp_path / "model.pt", change)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pitchssl.ModelError, match="outside the file"):
        pitchssl.load_model(path)


@pytest.mark.parametrize("compression", [zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("read", [pitchssl.load_model, read_checkpoint])
def test_a_small_file_cannot_unfold_into_a_vast_one(tmp_path, compression, read):
    with zipfile.ZipFile(tmp_path / "model.pt", "w", compression) as file:
        file.writestr("archive/data/0", bytes(40 << 20))
    with pytest.raises(pitchssl.ModelError, match=r"model\.pt: .*(compress|unpack|unfold)"):
        read(tmp_path / "model.pt")


@pytest.mark.parametrize("streaming", [False, True])
def test_onsets_are_exported_only_on_request_and_last(cli, tmp_path, model, streaming):
    words, names = ["export", "--out", tmp_path / "a.onnx", *["--streaming"] * streaming], []
    for asked in ([], ["--onsets"]):
        assert cli(*words, *asked, "--overwrite")[0] == 0
        names.append([one.name for one in onnxruntime.InferenceSession(tmp_path / "a.onnx").get_outputs()])
    assert names == [usual := ["frequency", "confidence", *["next_state"] * streaming], [*usual, "onset"]]
    if not streaming:
        audio = notes((0, 0.5), (220, 0.5))
        (onset,) = onnxruntime.InferenceSession(tmp_path / "a.onnx").run(["onset"], {"audio": audio})
        assert np.abs(onset - model.predict(audio, 16_000).onset).max() < 1e-3 and abs(onset.argmax() - 50) <= 1
    assert "no onset output" in cli(*words, "--onsets", "--model", "bundled-2")[2]
