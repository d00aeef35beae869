"""The tracker that users hold. On a CPU it runs the model file's ONNX graphs, and imports no torch."""

import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self, Unpack

import numpy as np

from pitchssl.about import install_advice
from pitchssl.audio.arrays import Array, as_mono, as_samples, is_tensor, to_numpy
from pitchssl.audio.checks import AudioError, Channel, check_format
from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.audio.reading import AudioFile
from pitchssl.audio.resampling import resample_on_device
from pitchssl.tracking.engines import Engine, Graph, OnnxEngine
from pitchssl.tracking.file import BUNDLED, ModelError, ModelFile
from pitchssl.tracking.finishing import whole_track
from pitchssl.tracking.notes import NoteFinder
from pitchssl.tracking.options import Keywords, NoteKeywords, NoteOptions, Options, StreamKeywords
from pitchssl.tracking.pipeline import Pipeline
from pitchssl.tracking.stream import Stream
from pitchssl.tracking.track import Track

if TYPE_CHECKING:
    import torch

    from pitchssl.networks.base import Networks

BLOCK_SAMPLES = 1 << 17


class ModelWarning(UserWarning):
    """The model was saved although its run went wrong."""


class Tracker:
    """Pitch and voicing of one instrument or voice. `Options` explains the keywords."""

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.device: Any = "cpu"
        self._graphs = dict(enumerate(file.graphs))

    def predict(self, audio: Array, sample_rate: int, *, channel: Channel = None, **options: Unpack[Keywords]) -> Track:
        """Track one recording: (samples,), or with an axis of channels."""
        return self.predict_batch(as_mono(audio, channel)[None], sample_rate, **options)[0]

    def predict_batch(self, audio: Array, sample_rate: int, **options: Unpack[Keywords]) -> list[Track]:
        """Track mono recordings, each on its own: (recordings, samples), or a list of any lengths and types."""
        if isinstance(audio, list | tuple) and audio and all(np.ndim(row) == 1 for row in audio):
            return [self.predict(row, sample_rate, **options) for row in audio]
        asked = Options(**options)
        samples = as_samples(audio)
        if samples.ndim != 2 or 0 in samples.shape:
            raise AudioError(f"a batch has the shape (recordings, samples), not {tuple(samples.shape)}")
        check_format("audio", sample_rate, n_samples=samples.shape[1])
        given = (samples.shape[1], int(sample_rate))
        if self._runs_in_torch and is_tensor(samples) and sample_rate % 50 == 0:  # else its kernel is vast
            with suppress(AudioError):  # without torchaudio, the stream resamples on the CPU
                samples = resample_on_device(samples.to(self.device), int(sample_rate))
                sample_rate = SAMPLE_RATE
        batch = to_numpy(samples)
        tracks = []
        for rows in [batch] if self._runs_in_torch else batch[:, None]:
            blocks = np.split(rows, range(BLOCK_SAMPLES, batch.shape[1], BLOCK_SAMPLES), axis=1)
            tracks += self._heard_whole(blocks, sample_rate, asked, len(rows), given)
        return [track.to(self.device) for track in tracks] if is_tensor(audio) else tracks

    def predict_file(
        self, path: str | Path | BinaryIO, *, channel: Channel = None, **options: Unpack[Keywords]
    ) -> Track:
        """Track a file of any length, by its path or open for reading, without loading it whole."""
        asked = Options(**options)
        with AudioFile(path, channel) as file:
            return self._heard_whole((block[None] for block in file.blocks()), file.sample_rate, asked)[0]

    def stream(self, sample_rate: int, *, low_latency: bool = False, **options: Unpack[StreamKeywords]) -> Stream:
        """Track live audio. `low_latency` trades some accuracy for a look-ahead under 100 ms."""
        for name in options.keys() - StreamKeywords.__annotations__.keys():
            raise TypeError(f"stream() takes no option {name!r}")
        if options.get("unvoiced") == "interpolate":
            raise ValueError("a stream cannot interpolate, as it does not know the next note; choose zero or nan")
        given: dict[str, Any] = dict(options)
        of_notes = NoteOptions(**{name: given.pop(name) for name in NoteKeywords.__annotations__ if name in given})
        pipeline = Pipeline(self.engine(low_latency), Options(**given), self.file.mutes_outside_range)
        stream = Stream(pipeline, sample_rate, low_latency, self.device)
        stream.note_finder = NoteFinder(of_notes, stream.note_finder.is_flux)
        return stream

    def module(self, sample_rate: int, hop_length: int | None = None) -> "torch.nn.Module":
        """This tracker as an nn.Module, from a padded batch and its lengths to stacked tracks. No gradient passes."""
        networks = self.networks  # first, since it says so if torch is missing
        from pitchssl.networks.module import TrackerModule

        return TrackerModule(networks, sample_rate, hop_length)

    def to(self, device: "str | torch.device") -> Self:
        if str(device) != "cpu":
            try:
                self.networks.to(device)
            except (AssertionError, ImportError, RuntimeError) as error:
                raise ModelError(f"cannot use the device {device!r}: {error}") from error
        self.device = device
        return self

    @cached_property
    def networks(self) -> "Networks":
        if "torch" not in sys.modules and find_spec("torch") is None:
            advice = install_advice("torch")
            raise ModelError(f"{self.file.path}: this needs torch, which is not installed. To add it: {advice}")
        from pitchssl.networks.storing import load_networks

        return load_networks(self.file)

    def graph(self, low_latency: bool = False) -> Graph:
        """A file without graphs has them traced from its weights."""
        if low_latency not in self._graphs:
            networks = self.networks
            from pitchssl.networks.compiling import compile_graph

            self._graphs[low_latency] = compile_graph(networks, low_latency)
        return self._graphs[low_latency]

    def engine(self, low_latency: bool = False) -> Engine:
        if not self._runs_in_torch:
            return OnnxEngine(self.graph(low_latency), self.file.path)
        from pitchssl.networks.compiling import TorchEngine

        return TorchEngine(self.networks, low_latency)

    @property
    def _runs_in_torch(self) -> bool:
        return str(self.device) != "cpu"

    def _heard_whole(
        self,
        blocks: Iterable[np.ndarray],
        sample_rate: int,
        options: Options,
        batch: int = 1,
        given: tuple[int, int] | None = None,
    ) -> list[Track]:
        """`given` is the caller's count of samples and their rate, if the blocks were resampled before."""
        pipeline = Pipeline(self.engine(), options, self.file.mutes_outside_range, batch, is_live=False)
        stream = Stream(pipeline, sample_rate, batch=batch)
        # One growing buffer: thousands of small arrays would pin the heap between the large ones.
        data: Any = bytearray()
        for block in blocks:
            data += stream.records(block).T.tobytes()
        data += stream.records(block[:, :0], last=True).T.tobytes()
        rows = np.frombuffer(data, pipeline.record).reshape(-1, batch).T
        pipeline.revise(rows)
        return [whole_track(pipeline, records, *given or (stream.n_samples, stream.sample_rate)) for records in rows]


def load_model(model: str | Path | None = None, device: "str | torch.device" = "cpu") -> Tracker:
    """Load a run folder or its model.pt; without one, the bundled model."""
    tracker = Tracker(ModelFile.read(BUNDLED if model is None else model))
    if not tracker.file.graphs:
        _ = tracker.networks  # only its weights can show whether such a file is whole
    if tracker.file.fault:
        warnings.warn(f"{tracker.file.path}: its run went wrong: {tracker.file.fault}", ModelWarning, stacklevel=2)
    return tracker.to(device)
