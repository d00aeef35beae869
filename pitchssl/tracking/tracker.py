"""The tracker that users hold."""

from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Unpack

import numpy as np

from pitchssl.audio.arrays import Array, as_mono, as_samples, is_tensor, to_numpy
from pitchssl.audio.checks import AudioError, Channel, check_format
from pitchssl.audio.grid import SAMPLE_RATE
from pitchssl.audio.reading import AudioFile
from pitchssl.audio.resampling import resample_on_device
from pitchssl.legacy.formats import mutes_outside_range
from pitchssl.tracking.file import BUNDLED, ModelFile
from pitchssl.tracking.finishing import whole_track
from pitchssl.tracking.model import Model
from pitchssl.tracking.notes import NoteFinder
from pitchssl.tracking.options import Keywords, NoteKeywords, NoteOptions, Options, StreamKeywords
from pitchssl.tracking.pipeline import Pipeline
from pitchssl.tracking.stream import Stream
from pitchssl.tracking.track import Track

if TYPE_CHECKING:
    import torch

BLOCK_SAMPLES = 1 << 17


class Tracker(Model):
    """Pitch and voicing of one instrument or voice. `Options` explains the keywords."""

    def predict(self, audio: Array, sample_rate: int, *, channel: Channel = None, **options: Unpack[Keywords]) -> Track:
        """Track one recording: (samples,), (samples, channels) or (channels, samples)."""
        return self.predict_batch(as_mono(audio, channel)[None], sample_rate, **options)[0]

    def predict_batch(self, audio: Array, sample_rate: int, **options: Unpack[Keywords]) -> list[Track]:
        """Track mono recordings: (recordings, samples), or a list of any lengths."""
        if isinstance(audio, list | tuple) and audio and all(hasattr(row, "__len__") for row in audio):
            recordings = [as_samples(row) for row in audio]
            if all(one.ndim == 1 for one in recordings) and (len({*map(len, audio)}) > 1 or is_tensor(audio[0])):
                return [self.predict(one, sample_rate, **options) for one in recordings]
        asked, samples = Options(**options), as_samples(audio)
        if samples.ndim != 2 or 0 in samples.shape:
            raise AudioError(f"a batch has the shape (recordings, samples), not {tuple(samples.shape)}")
        check_format("audio", sample_rate, n_samples=samples.shape[1])
        given, tracks = (samples.shape[1], int(sample_rate)), []
        if self.engine().takes_batches and is_tensor(samples) and sample_rate % 50 == 0:  # else its kernel is vast
            with suppress(AudioError):  # without torchaudio, the stream resamples on the CPU
                samples, sample_rate = resample_on_device(samples.to(self.device), int(sample_rate)), SAMPLE_RATE
        batch = to_numpy(samples)
        for rows in [batch] if self.engine().takes_batches else batch[:, None]:
            blocks = np.split(rows, range(BLOCK_SAMPLES, batch.shape[1], BLOCK_SAMPLES), axis=1)
            tracks += _run(self._stream(sample_rate, asked, batch=len(rows)), blocks, given)
        return [track.to(self.device) for track in tracks] if is_tensor(audio) else tracks

    def predict_file(
        self, path: str | Path | BinaryIO, *, channel: Channel = None, **options: Unpack[Keywords]
    ) -> Track:
        """Track a file of any length, by its path or open for reading, without loading it whole."""
        asked, file = Options(**options), AudioFile(path, channel)
        return _run(self._stream(file.sample_rate, asked), (block[None] for block in file.blocks()))[0]

    def stream(self, sample_rate: int, *, low_latency: bool = False, **options: Unpack[StreamKeywords]) -> Stream:
        """Track live audio. `low_latency` trades some accuracy for a look-ahead under 100 ms."""
        for name in options.keys() - StreamKeywords.__annotations__.keys():
            raise TypeError(f"stream() takes no option {name!r}")
        if options.get("unvoiced") == "interpolate":
            raise ValueError("a stream cannot interpolate, as it does not know the next note; choose zero or nan")
        given: dict[str, Any] = dict(options)
        of_notes = NoteOptions(**{name: given.pop(name) for name in NoteKeywords.__annotations__ if name in given})
        stream = self._stream(sample_rate, Options(**given), low_latency)
        stream.note_finder = NoteFinder(of_notes, stream.note_finder.is_flux)
        return stream

    def module(self, sample_rate: int, hop_length: int | None = None) -> "torch.nn.Module":
        """This tracker as an nn.Module, from a padded batch and its lengths to stacked tracks. No gradient passes."""
        networks = self.networks  # first, since it says so if torch is missing
        return import_module("pitchssl.networks.module").TrackerModule(networks, sample_rate, hop_length)

    def _stream(self, sample_rate: int, options: Options, low_latency: bool = False, batch: int = 1) -> Stream:
        pipeline = Pipeline(self.engine(low_latency), options, batch, mutes_outside_range(self.version))
        return Stream(pipeline, sample_rate, low_latency, self._device, batch)


def load_model(model: str | Path | None = None, device: "str | torch.device" = "cpu") -> Tracker:
    """Load a run folder or its model.pt; without one, the bundled model."""
    return Tracker(ModelFile.read(BUNDLED if model is None else model)).to(device)


def _run(stream: Stream, blocks: Iterable[np.ndarray], given: tuple[int, int] | None = None) -> list[Track]:
    """`given` is the caller's count of samples and their rate, if the blocks were resampled before."""
    stream.pipeline.is_live = False
    # One growing buffer: thousands of small arrays would pin the heap between the large ones.
    data: Any = bytearray()
    for block in blocks:
        data += stream.records(block).T.tobytes()
    data += stream.records(block[:, :0], last=True).T.tobytes()
    rows = np.frombuffer(data, stream.pipeline.record).reshape(-1, len(block)).T
    return [whole_track(stream.pipeline, records, *given or (stream.n_samples, stream.sample_rate)) for records in rows]
