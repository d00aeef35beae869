"""Recorded soloists and noise. The labels are model labels: a tracker's, checked against the waveform's periodicity."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_closing, binary_dilation
from scipy.signal import butter, find_peaks, sosfiltfilt

from experiments.bundled.soundfonts import Figure, played
from pitchssl.audio.grid import FRAME_RATE, HOP_SAMPLES, SAMPLE_RATE, hz_to_midi, midi_to_hz, runs_of
from pitchssl.audio.reading import read_audio
from pitchssl.scenes.players import HEARD_UNDER_DB
from pitchssl.tracker import Tracker

OVERSAMPLING = 2  # so that a straight line between two samples is close enough
PERIODIC = (0.45, 0.8)  # from Praat's threshold of voicing to YIN's
WINDOW_SECONDS, SEARCH_SEMITONES, LOWEST_TALKER_HZ = 0.03, 3, 50
SILENT_UNDER_DB, FADED_UNDER_DB = 55, 30  # the file's peak, and the note's
STEADY_SHARE, SHORTEST_FRAMES = 0.85, 15
VOWEL_BAND_HZ, VOWEL_PROMINENCE_DB, VOWEL_EDGE_DB = (350, 2500), 5, 7
NOISE_SECONDS, SOLOIST_SHARE = 10, 0.12  # a piece of noise is left out if so much of it passes for notes
FIGURES, ATTACK_FRAMES, DIED_UNDER_DB = 36, 15, 40


@dataclass
class Clip:
    """Unit power where it is voiced. Labels are one a frame, and `f0_hz` runs on through the rests."""

    audio: np.ndarray  # at OVERSAMPLING times the sample rate
    f0_hz: np.ndarray
    voicing: np.ndarray
    vowels: list[slice] = field(default_factory=list)  # of speech, in frames
    onsets: np.ndarray | None = None  # in frames, where they are known

    @classmethod
    def of(cls, audio: np.ndarray, f0_hz: np.ndarray, voicing: np.ndarray) -> "Clip":
        voiced = np.flatnonzero(voicing > 0.5)
        rms = np.sqrt(np.mean(10 ** (_levels_db(audio)[voiced] / 10)))
        f0_hz = 2 ** np.interp(np.arange(len(f0_hz)), voiced, np.log2(f0_hz[voiced]))
        return cls(soxr.resample(audio / rms, 1, OVERSAMPLING).astype(np.float16), f0_hz, voicing)

    @property
    def midi(self) -> float:
        return float(hz_to_midi(np.median(self.f0_hz[self.voicing > 0.5])))

    def samples(self, places: np.ndarray) -> np.ndarray:
        """The sound at those fractional samples. Past its ends, it is silent."""
        places = (places * OVERSAMPLING).clip(0, len(self.audio) - 1.001)
        before = places.astype(np.intp)
        left, right = self.audio[before].astype(np.float32), self.audio[before + 1].astype(np.float32)
        is_inside = (places > 0) & (before < len(self.audio) - 2)
        return np.asarray((left + (right - left) * (places - before).astype(np.float32)) * is_inside)

    def labels(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frames, known = places / HOP_SAMPLES, np.arange(len(self.f0_hz))
        return np.interp(frames, known, self.f0_hz), np.interp(frames, known, self.voicing, right=0)


@dataclass
class Library:
    talkers: list[Clip] = field(default_factory=list)
    instruments: list[list[Clip]] = field(default_factory=list)  # the single notes of each
    passages: list[list[Clip]] = field(default_factory=list)  # each player's other clips
    figures: list[list[Clip]] = field(default_factory=list)  # of each instrument in a SoundFont
    noises: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        talkers: Iterable[Path],
        players: Iterable[Path],
        teacher: Tracker,
        noises: Iterable[Path] = (),
        soundfont: Path | None = None,
    ) -> "Library":
        """Each file holds one dry soloist. Notes that have silence between them can be played again in any order."""
        library = cls([clip for path in talkers for clip in _speech(read_audio(path), teacher)])
        for path in players:
            clips = list(_notes(read_audio(path), teacher))
            library.instruments.append([clip for clip, is_note in clips if is_note])
            library.passages.append([clip for clip, is_note in clips if not is_note])
        library.instruments = [notes for notes in library.instruments if len(notes) >= 3]
        library.passages = [clips for clips in library.passages if len(clips) >= 5]
        library.noises = [piece for path in noises for piece in _backgrounds(read_audio(path), teacher)]
        if soundfont:
            instruments = played(np.random.default_rng(0), soundfont, FIGURES)
            library.figures = [list(_labelled(figures, teacher)) for _, figures in instruments]
        return library

    @property
    def digest(self) -> str:
        """Tells one library from another."""
        clips = chain(self.talkers, *self.instruments, *self.passages, *self.figures)
        lengths = [*(len(clip.audio) for clip in clips), *map(len, self.noises)]
        return f"{zlib.crc32(np.array(lengths).tobytes()):08x}"


def _backgrounds(audio: np.ndarray, teacher: Tracker) -> Iterator[np.ndarray]:
    """The pieces that do not sound like a soloist, as a drill or a bird can."""
    for piece in np.array_split(audio, 1 + len(audio) // (NOISE_SECONDS * SAMPLE_RATE)):
        track = teacher.predict(piece, SAMPLE_RATE)
        if piece.any() and (periodicity(piece, track.frequency, 0.5, track.voiced)[1] > 0.5).mean() < SOLOIST_SHARE:
            yield (piece / piece.std()).astype(np.float16)


def _labelled(figures: list[Figure], teacher: Tracker) -> Iterator[Clip]:
    """The score gives the notes, and the teacher their fine pitch. Both begin after the instrument's usual attack."""
    levels = [_levels_db(figure.audio) for figure in figures]
    attacks = (db[round(one.starts[0] * FRAME_RATE) :][:ATTACK_FRAMES] for one, db in zip(figures, levels, strict=True))
    attack_frames = np.median([np.argmax(db > db.max() - HEARD_UNDER_DB) for db in attacks])
    for figure, db in zip(figures, levels, strict=True):
        onsets, frames = figure.starts * FRAME_RATE + attack_frames, np.arange(len(db))
        note = np.searchsorted(onsets[1:], frames, side="right")
        let_go = (figure.ends * FRAME_RATE).astype(int)[note]
        is_voiced = (frames >= onsets[0]) & (db > db.max() - DIED_UNDER_DB)
        is_voiced &= (frames <= let_go) | (db > db[let_go] - HEARD_UNDER_DB)
        off = hz_to_midi(teacher.predict(figure.audio, SAMPLE_RATE).frequency) - figure.keys[note]
        is_near = is_voiced & (np.abs(off) < 0.6)
        if is_near.sum() >= SHORTEST_FRAMES:
            midi = figure.keys[note] + np.where(is_near, off, np.median(off[is_near]))
            end = np.flatnonzero(is_voiced)[-1] + SHORTEST_FRAMES
            clip = Clip.of(figure.audio[: end * HOP_SAMPLES], midi_to_hz(midi)[:end], is_voiced[:end] * 1.0)
            clip.onsets = onsets[onsets < end - SHORTEST_FRAMES]
            yield clip


def _speech(audio: np.ndarray, teacher: Tracker) -> Iterator[Clip]:
    track = teacher.predict(audio, SAMPLE_RATE, viterbi=True, fmin=LOWEST_TALKER_HZ)
    hz, periodic = periodicity(audio, track.frequency, where=track.confidence > 0.02)
    voicing = np.minimum(2 * track.confidence, 1) * periodic
    if (voicing > 0.5).sum() >= SHORTEST_FRAMES:
        clip = Clip.of(audio, np.sqrt(hz * track.frequency), voicing)
        clip.vowels = _vowels(audio, voicing > 0.5)
        yield clip


def _notes(audio: np.ndarray, teacher: Tracker) -> Iterator[tuple[Clip, bool]]:
    """Each stretch between silences, and whether it is one steady note."""
    levels_db = _levels_db(audio)
    sounds = binary_dilation(binary_closing(levels_db > levels_db.max() - SILENT_UNDER_DB, iterations=3))
    for run in runs_of(sounds, SHORTEST_FRAMES):
        part = audio[run.start * HOP_SAMPLES : run.stop * HOP_SAMPLES]
        track, db = teacher.predict(part, SAMPLE_RATE, viterbi=True), _levels_db(part)
        is_loud, midi = db > db.max() - FADED_UNDER_DB, hz_to_midi(track.frequency)
        if track.voiced[is_loud].mean() < 0.3:
            continue
        centre = np.median(midi[track.voiced & is_loud])
        is_near = np.abs(midi - centre) < 1
        if is_near[track.voiced & is_loud].mean() >= STEADY_SHARE and is_near[is_loud].mean() > 0.6:
            hz = midi_to_hz(np.where(is_near, midi, centre))
            # Where half the period repeats as well, the tracker may have been an octave low.
            here, above = (periodicity(part, ratio * hz, 0.5)[1][is_loud].mean() for ratio in (1, 2))
            if here > 0.6 and above < 0.9 and _keeps_its_octave(part, centre, teacher):
                yield Clip.of(part, hz, np.maximum(track.confidence * is_near, is_loud)), True
        else:
            hz, periodic = periodicity(part, track.frequency)
            if (periodic[is_loud] * track.voiced[is_loud]).mean() > 0.8:
                yield Clip.of(part, track.frequency, np.maximum(track.confidence, periodic * is_loud)), False


def _keeps_its_octave(audio: np.ndarray, midi: float, teacher: Tracker) -> bool:
    """Whether the teacher hears the same note when it is played faster and slower. An organ's stops may disagree."""
    for semitones in (-3, 3):
        track = teacher.predict(audio, round(SAMPLE_RATE * 2 ** (semitones / 12)))
        if (np.abs(hz_to_midi(track.frequency[track.voiced]) - semitones - midi) < 1).sum() <= 0.8 * track.voiced.sum():
            return False
    return True


def periodicity(
    audio: np.ndarray, f0_hz: np.ndarray, semitones: float = SEARCH_SEMITONES, where: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """The pitch near `f0_hz` at which each frame best repeats itself, and from 0 to 1 whether it does."""
    band = [min(50, f0_hz.min() / 2), np.clip(4 * np.median(f0_hz), 1000, 7500)]
    padded = np.pad(sosfiltfilt(butter(2, band, "band", fs=SAMPLE_RATE, output="sos"), audio), SAMPLE_RATE // 4)
    hz, correlation = f0_hz.astype(float), np.zeros(len(f0_hz))
    for frame in range(len(f0_hz)) if where is None else np.flatnonzero(where).tolist():
        period = SAMPLE_RATE / f0_hz[frame]
        length = int(max(WINDOW_SECONDS * SAMPLE_RATE, 2 * period))
        lags = np.arange(int(period * 2 ** (-semitones / 12)) - 1, int(period * 2 ** (semitones / 12)) + 3)
        starts = SAMPLE_RATE // 4 + frame * HOP_SAMPLES - (length + lags) // 2
        windows, weights = sliding_window_view(padded, length), np.hanning(length)
        one, other = windows[starts], windows[starts + lags]
        r = (one * other) @ weights / np.sqrt((one**2 @ weights) * (other**2 @ weights) + 1e-24)
        best = 1 + r[1:-1].argmax()
        below, here, above = r[best - 1 : best + 2]
        if here > max(below, above, PERIODIC[0]):
            shift = (above - below) / (2 * (2 * here - below - above))
            hz[frame], correlation[frame] = SAMPLE_RATE / (lags[best] + shift), here + (above - below) * shift / 4
    return hz, np.interp(correlation, PERIODIC, (0, 1))


def _vowels(audio: np.ndarray, voiced: np.ndarray) -> list[slice]:
    """Around each peak of the power that the first two formants carry."""
    db = _levels_db(sosfiltfilt(butter(4, VOWEL_BAND_HZ, "band", fs=SAMPLE_RATE, output="sos"), audio))
    peaks = find_peaks(db, height=db.max() - 22, prominence=VOWEL_PROMINENCE_DB, distance=9)[0]
    peaks = peaks[voiced[peaks]]
    valleys = [0, *(a + db[a:b].argmin() for a, b in pairwise(peaks)), len(db)]
    vowels = []
    for peak, first, last in zip(peaks, valleys, valleys[1:], strict=False):
        is_vowel = voiced & (db > db[peak] - VOWEL_EDGE_DB)
        run = next(run for run in runs_of(is_vowel) if run.start <= peak < run.stop)
        vowels.append(slice(max(run.start, first + 2), min(run.stop, last - 1)))
    return [vowel for vowel in vowels if vowel.stop - vowel.start >= 3]


def _levels_db(audio: np.ndarray) -> np.ndarray:
    """Of 20 ms around each frame."""
    padded = np.pad(audio, (HOP_SAMPLES, HOP_SAMPLES - len(audio) % HOP_SAMPLES))
    hops = np.square(padded, dtype=float).reshape(-1, HOP_SAMPLES).mean(1)
    return np.asarray(10 * np.log10((hops[:-1] + hops[1:]) / 2 + 1e-16))
