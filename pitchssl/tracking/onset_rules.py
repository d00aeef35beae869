"""Onsets for tracks that have no learnt ones: those of framewise and early models, and those read from a file.

A note begins where the spectral flux stands out, and where the pitch steps or has slid from one held pitch to another.
Pitch is in semitones, as MIDI numbers, and NaN where unvoiced. Time is in frames of 10 ms.
"""

import numpy as np

from pitchssl.tracking.windows import medians, peaks, within

HELD_FRAMES, VIBRATO_FRAMES, STEP_FRAMES = 25, 20, 4
SAME_NOTE_SEMITONES = 0.6
LEAST_JUMP_SEMITONES, JUMP_PER_SPREAD = 0.3, 6  # a sharp step must stand out from the flat stretches beside it
MOST_DRIFT = 0.3  # between a held pitch's halves, against the step to the next; an even slide has 0.5
SLIDE_FRAMES, SLOWEST_SLIDE = (14, 150), 0.04  # longer than a vibrato's swing; in semitones a frame
RELEASE_DB, BRIEF_FRAMES = 7.0, 9  # a dying note often bends, which is no new note
LEAST_FLUX_DB, MOST_FLUX_DB = 3.0, 7.0  # what an attack needs where all is calm, and in a tremolo
RIPPLE_FRAMES = (10, 30)


def onsets_by_rule(pitch: np.ndarray, level_db: np.ndarray, flux_db: np.ndarray, spacing: int) -> np.ndarray:
    """Whether a note begins in each frame. Onsets lie `spacing` frames apart or more."""
    sounds = np.isfinite(pitch)
    is_attack = peaks(_against_ripple(flux_db, level_db), 1, spacing - 1)
    held = _without_slides(pitch, is_attack)
    is_step = _steps(held, is_attack | (sounds & ~np.r_[False, sounds[:-1]]), spacing)
    return np.asarray(is_attack | _changes_note(held, level_db, (is_attack | is_step) & sounds, sounds))


def _against_ripple(flux_db: np.ndarray, level_db: np.ndarray) -> np.ndarray:
    """An attack must stand out from the ripple around it. A tremolo falls as fast as it rises; a string does not."""
    (near, far), fall_db = RIPPLE_FRAMES, -_rise_db(level_db, 3, 0)
    ripples_db = [np.maximum(within(one, far, -near), within(one, -near, far)) for one in (flux_db, fall_db)]
    return flux_db / np.clip(np.minimum(2 * ripples_db[0], 4 * ripples_db[1]), LEAST_FLUX_DB, MOST_FLUX_DB)


def _rise_db(level_db: np.ndarray, before: int, after: int) -> np.ndarray:
    padded = np.pad(level_db, (before, after), "edge")
    return np.asarray(padded[before + after :] - padded[: len(level_db)])


def in_slides(pitch: np.ndarray) -> np.ndarray:
    """Whether each frame lies in a stretch where the pitch keeps moving one way."""
    shortest, slopes = SLIDE_FRAMES[0], np.r_[0, pitch[2:] - pitch[:-2], 0][: len(pitch)] / 2
    halts = [within(~(sign * slopes > SLOWEST_SLIDE), 0, shortest - 1) for sign in (1, -1)]
    return within(~(halts[0] & halts[1]), shortest - 1, 0)


def _without_slides(pitch: np.ndarray, is_attack: np.ndarray) -> np.ndarray:
    """The pitch before each slide is held to its end, which makes a step of it."""
    slides, frames, longest = in_slides(pitch), np.arange(len(pitch)), SLIDE_FRAMES[1]
    before = np.maximum.accumulate(frames * (~slides | is_attack))
    is_scoop = is_attack[before] | np.isnan(pitch[before - 1]) | (frames - before > longest)
    return np.where(slides & is_scoop, np.nan, pitch[before])


def _steps(pitch: np.ndarray, is_taken: np.ndarray, spacing: int) -> np.ndarray:
    """Sharp steps between flat stretches, as in a trill; and blurred ones, which show with vibrato averaged out."""
    margin, is_voiced = VIBRATO_FRAMES + 1, np.isfinite(pitch)
    values = np.where(is_voiced, pitch, 0)
    sums = np.cumsum(np.pad([is_voiced, values, values**2], ((0, 0), (margin + 1, margin))), axis=1)

    def mean_and_spread(first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Of those frames around each. Rounded, since the sums depend on where they began."""
        count, total, squares = sums[:, margin + stop :][:, : len(pitch)] - sums[:, margin + first :][:, : len(pitch)]
        count[count < 0.8 * (stop - first)] = np.nan
        return (total / count).round(6), np.sqrt(np.abs(squares / count - (total / count) ** 2).round(6))

    width = min(STEP_FRAMES, spacing)
    jump = np.abs(mean_and_spread(1, 2)[0] - mean_and_spread(-2, -1)[0])
    spread = mean_and_spread(-1 - width, -1)[1] + mean_and_spread(1, 1 + width)[1]
    sharpness = np.nan_to_num(jump / (LEAST_JUMP_SEMITONES + JUMP_PER_SPREAD * spread))
    is_sharp = peaks(sharpness, 1, spacing - 1) & ~within(is_taken, spacing, spacing)
    step = np.abs(mean_and_spread(0, VIBRATO_FRAMES)[0] - mean_and_spread(-VIBRATO_FRAMES, 0)[0])
    is_blurred = peaks(np.nan_to_num(step), SAME_NOTE_SEMITONES, VIBRATO_FRAMES // 2)
    return is_sharp | (is_blurred & ~within(is_taken | is_sharp, VIBRATO_FRAMES // 2, VIBRATO_FRAMES // 2))


def _changes_note(pitch: np.ndarray, level_db: np.ndarray, is_candidate: np.ndarray, sounds: np.ndarray) -> np.ndarray:
    """Of the candidates, those that lie between two held pitches. Each side ends at the next candidate or rest."""
    places, limits = np.flatnonzero(is_candidate), np.flatnonzero(np.r_[True, is_candidate[1:] | np.diff(sounds), True])
    index = np.searchsorted(limits, places)
    first = np.maximum(limits[np.maximum(index - 1, 0)], places - HELD_FRAMES)
    stop = np.minimum(limits[index + 1], places + HELD_FRAMES)
    interval = np.abs(medians(pitch, places, stop) - medians(pitch, first, places))
    drift = np.maximum(_drift(pitch, first, places), _drift(pitch, places, stop))
    fall_db = medians(level_db, first, places) - medians(level_db, places, stop)
    is_release = (fall_db >= RELEASE_DB) & (stop - places <= BRIEF_FRAMES)
    changes = np.zeros(len(sounds), bool)
    changes[places] = (interval >= SAME_NOTE_SEMITONES) & (drift <= MOST_DRIFT * interval) & ~is_release
    return changes


def _drift(pitch: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    middle = (first + stop) // 2
    return np.abs(medians(pitch, middle, stop) - medians(pitch, first, middle))
