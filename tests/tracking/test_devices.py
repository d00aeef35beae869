"""The path that a GPU takes. Without one, it runs on the CPU, and on the meta device, which refuses host tensors."""

import numpy as np
import pytest
import torch
from helpers import cents
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import pitchssl
from pitchssl.networks.compiling import Step, TorchEngine
from pitchssl.tracking.file import BUNDLED, BUNDLED_1

both_kinds = pytest.mark.parametrize("file", [BUNDLED, BUNDLED_1], ids=["temporal", "framewise"])


class LikeAppleGPU(TorchFunctionMode):
    """The meta device, but with no float64, no mixing of devices at all, and ones for any copy to the host."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        tensors = [one for one in tree_leaves((args, kwargs)) if isinstance(one, torch.Tensor) and one.ndim]
        if function.__name__ == "cpu":
            return torch.ones(args[0].shape, dtype=args[0].dtype)
        assert function.__name__ == "__getitem__" or len({one.device for one in tensors}) <= 1, function
        result = function(*args, **kwargs or {})
        assert not (isinstance(result, torch.Tensor) and result.is_meta and result.dtype == torch.float64), function
        return result


@both_kinds
def test_a_real_batch_in_torch_gives_the_same_tracks(file, take, monkeypatch):
    compiled, eager = pitchssl.load_model(file), pitchssl.load_model(file, "cpu:0")
    batches, run = set(), TorchEngine.run
    monkeypatch.setattr(
        TorchEngine, "run", lambda self, audio, *rest: batches.add(len(audio)) or run(self, audio, *rest)
    )
    batch = torch.from_numpy(take.audio).view(3, -1)
    for ours, theirs in zip(eager.predict_batch(batch, 22_050), compiled.predict_batch(batch, 22_050), strict=True):
        assert cents(ours.frequency, theirs.frequency.numpy())[theirs.voiced].max() < 0.5
        assert (ours.confidence - theirs.confidence).abs().max() < 1e-3
    assert batches == {3}


@both_kinds
@pytest.mark.parametrize("low_latency", [False, True])
def test_every_network_and_its_state_is_on_the_device(file, low_latency):
    networks = pitchssl.load_model(file, device="meta").networks
    inputs = [torch.zeros(shape, device="meta") for shape in ((2, 960), (269,), (6,))]
    with LikeAppleGPU():
        results = Step(networks, low_latency)(*inputs)
    assert results[0].shape == (2, 6) and all(result.is_meta for result in results)


def test_apples_gpu_is_never_asked_for_float64(monkeypatch):
    model, move = pitchssl.load_model(device="meta"), torch.Tensor.to
    model.device = torch.device("mps")

    def to(self, *given, **named):
        return move(self, *("meta" if str(one) == "mps" else one for one in given), **named)

    monkeypatch.setattr(torch.Tensor, "to", to)
    with LikeAppleGPU():
        track = model.predict(torch.zeros(4410), 44_100, loudness=True)
    assert track.frequency.is_meta and track.loudness.is_meta and np.array_equal(track.time, np.arange(11) / 100)


def test_a_missing_device_is_named():
    with pytest.raises(pitchssl.ModelError, match="cuda:99"):
        pitchssl.load_model(device="cuda:99")
