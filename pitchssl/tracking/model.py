"""A model in its two forms: ONNX graphs for the CPU, and torch networks for other devices and for training.

Only what needs the networks imports torch.
"""

import sys
import zlib
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self

from pitchssl import install_advice
from pitchssl.tracking.engines import Engine, Graph, OnnxEngine
from pitchssl.tracking.file import VERSION, ModelError, ModelFile

if TYPE_CHECKING:
    from pitchssl.networks.base import Networks

# A model answers to these as its networks do, and to these by applying them and returning itself.
OF_NETWORKS = {
    *("cqt", "pitch", "voicing", "observe_whole", "training", "state_dict", "load_state_dict"),
    *("parameters", "named_parameters", "buffers", "named_buffers", "modules", "named_modules", "children"),
}
ON_NETWORKS = {"train", "float", "requires_grad_", "share_memory"}


class Model:
    def __init__(self, source: Any, pitch: Any = None, voicing: Any = None, graph: object = None) -> None:
        """From a ModelFile, from Networks, or from a CQT with its pitch and voicing networks."""
        if pitch is not None:
            from pitchssl.networks.framewise import FramewiseNetworks

            source = FramewiseNetworks(source, pitch, voicing)
        self._file = source if isinstance(source, ModelFile) else None
        self._networks: Networks | None = None if isinstance(source, ModelFile) else source
        self._graphs = dict(zip((False, True), self._file.graphs if self._file else (), strict=False))
        self._device: Any = "cpu" if self._networks is None else self._networks.device
        self._is_compiled, self._compiled_checksum = True, self._checksum()
        if not self._graphs:
            self._networks = self.networks  # a file without graphs shows only now whether it is whole

    @property
    def version(self) -> int:
        return self._file.version if self._file else VERSION

    @property
    def networks(self) -> "Networks":
        if self._networks is None:
            assert self._file
            if "torch" not in sys.modules and find_spec("torch") is None:
                advice = install_advice("torch")
                raise ModelError(f"{self._file.path}: this needs torch, which is not installed. To add it: {advice}")
            from pitchssl.networks.storing import load_networks

            self._networks = load_networks(self._file)
            self._compiled_checksum = self._checksum()
        return self._networks

    @property
    def device(self) -> Any:
        return sys.modules["torch"].device(self._device) if "torch" in sys.modules else self._device

    @property
    def graph(self) -> bytes | None:
        """What runs on a CPU. With None, the torch networks run there too."""
        return self.compiled().onnx if self._is_compiled else None

    @graph.setter
    def graph(self, value: bytes | None) -> None:
        self._networks = self.networks
        self._graphs = {}
        self._is_compiled = value is not None

    def to(self, device: Any) -> Self:
        if str(device) != "cpu" or self._networks is not None:
            try:
                device = self.networks.to(device).device
            except (AssertionError, ImportError, RuntimeError) as error:
                raise ModelError(f"cannot use the device {device!r}: {error}") from error
        self._device = device
        return self

    def cpu(self) -> Self:
        return self.to("cpu")

    def cuda(self, device: int | None = None) -> Self:
        return self.to("cuda" if device is None else f"cuda:{device}")

    def eval(self) -> Self:
        return self

    def compiled(self, low_latency: bool = False) -> Graph:
        """The graphs are a second copy of the weights, so they are made again once those have changed."""
        if (checksum := self._checksum()) != self._compiled_checksum:
            self._graphs, self._compiled_checksum = {}, checksum
        if low_latency not in self._graphs:
            from pitchssl.networks.compiling import compile_graph

            self._graphs[low_latency] = Graph(
                compile_graph(self.networks, low_latency), self.networks.timing(low_latency)
            )
        return self._graphs[low_latency]

    def engine(self, low_latency: bool = False) -> Engine:
        if str(self._device) != "cpu" or not self._is_compiled:
            from pitchssl.networks.compiling import TorchEngine

            return TorchEngine(self.networks, low_latency)
        return OnnxEngine(self.compiled(low_latency), self._file.path if self._file else None)

    def _checksum(self) -> int:
        weights = self._networks.state_dict().values() if self._networks else ()
        return sum(
            zlib.crc32(one.cpu().numpy().tobytes(), index) for index, one in enumerate(weights) if not one.is_meta
        )

    def __getattr__(self, name: str) -> Any:
        if name in OF_NETWORKS:
            return getattr(self.networks, name)
        if name in ON_NETWORKS:
            return lambda *arguments, **keywords: getattr(self.networks, name)(*arguments, **keywords) and self
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
