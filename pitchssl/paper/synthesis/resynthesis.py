"""Resynthesising a recording of any length, one segment at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import torch
from scipy.io import wavfile
from scipy.ndimage import distance_transform_edt
from tqdm import tqdm

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE
from pitchssl.audio.reading import AudioFile
from pitchssl.paper.synthesis.fit import fit, partial_amplitudes
from pitchssl.paper.synthesis.synthesiser import HarmonicSynthesiser
from pitchssl.tracking.track import Track

SEGMENT_FRAMES = 1024
MARGIN_FRAMES = 16  # fitted but not kept, so that the fit has no edge at a join


def resynthesise(blocks: Iterable[np.ndarray], track: Track, steps: int, harmonics: int = 64) -> Iterator[np.ndarray]:
    """Yield one hop of audio for each frame of `track`, from the target's 16 kHz `blocks`.

    The running phase, the phase offsets and the gains at a join carry over, so joins are seamless.
    """
    f0_hz, voiced = torch.from_numpy(_held_pitch(track)), torch.from_numpy(np.append(track.voiced, track.voiced[-1]))
    source = chain(blocks, repeat(np.zeros(HOP_SAMPLES, np.float32)))
    audio = np.zeros(0, np.float32)
    audio_start = 0
    cycles, offsets, join = 0.0, None, None
    starts = range(0, len(track), SEGMENT_FRAMES)
    bar = tqdm(total=len(starts) * steps, desc="Fitting", disable=None, leave=False)
    for start in starts:
        end = min(start + SEGMENT_FRAMES, len(track))
        frames = slice(start, min(end + MARGIN_FRAMES, len(track)) + 1)
        audio, audio_start = audio[(start - audio_start) * HOP_SAMPLES :], start
        n_samples = (frames.stop - 1 - start) * HOP_SAMPLES
        while len(audio) < n_samples:
            audio = np.concatenate([audio, next(source)])
        target = torch.from_numpy(audio[:n_samples])
        gains = partial_amplitudes(target, f0_hz[frames], harmonics)
        synthesiser = HarmonicSynthesiser(f0_hz[frames], voiced[frames], gains, cycles)
        if offsets is not None:
            synthesiser.phase_offsets.requires_grad_(False).copy_(offsets)
        if voiced[frames].any():
            fit(synthesiser, target, steps, bar.update)
            offsets = synthesiser.phase_offsets.detach()
        else:
            bar.update(steps)
        with torch.no_grad():
            amplitudes = 10**synthesiser.log_master_gain * synthesiser.frame_gains
            if join is not None:
                fade = torch.linspace(0, 1, MARGIN_FRAMES + 1)[: join.shape[1]]
                amplitudes[:, : join.shape[1]] = torch.lerp(join, amplitudes[:, : join.shape[1]], fade)
            sound = synthesiser.render(amplitudes)[: (end - start) * HOP_SAMPLES]
        join, cycles = amplitudes[:, end - start :], float(synthesiser.cycles[end - start - 1, -1])
        yield sound.numpy()
    bar.close()


def resynthesise_file(source: Path, track: Track, out: Path, steps: int, harmonics: int, channel: Channel) -> None:
    """Write a 16 kHz WAV file, in floats, as new phases can raise the peaks above the source's."""
    with AudioFile(source, channel) as file:
        sound = np.concatenate(list(resynthesise(file.blocks_at_16k(), track, steps, harmonics)))
        # libsndfile would stamp the file with the time, so that the same result never looked the same.
        wavfile.write(out, SAMPLE_RATE, sound[: round(file.n_samples * SAMPLE_RATE / file.sample_rate)])


def _held_pitch(track: Track) -> np.ndarray:
    """F0, and one frame more. Rests take the nearest note's, or interpolation would chirp at its edge."""
    nearest = distance_transform_edt(~track.voiced, return_indices=True)[1][0] if track.voiced.any() else slice(None)
    f0_hz = track.frequency[nearest]
    return np.append(f0_hz, f0_hz[-1])
