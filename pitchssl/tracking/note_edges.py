"""Where notes begin and end. Pitch is in semitones, as MIDI numbers, and time in frames of 10 ms.

A note begins at a clear onset. It also begins at a faint onset or the end of a slide, if the pitch is held on both
sides and differs. Without an onset head, spectral flux gives the clear onsets, and steps in pitch the faint ones.
Each decision reads only BEHIND_FRAMES back and REACH_FRAMES ahead, so a stream decides as a whole recording does.
"""

from typing import NamedTuple

import numpy as np

CLEAR_ONSET, FAINT_ONSET = 0.4, 0.1
BRIDGED_FRAMES = 2  # voicing may flicker for so long within a note
UNVOICED_ATTACK_FRAMES, LEAD_IN_FRAMES = 4, 12  # how long an onset may come before the voicing, and after it
HELD_FRAMES, VIBRATO_FRAMES, STEP_FRAMES = 25, 20, 4
SAME_NOTE_SEMITONES = 0.6
LEAST_JUMP_SEMITONES, JUMP_PER_SPREAD = 0.3, 6  # a sharp step must stand out from the flat stretches beside it
MOST_DRIFT = 0.3  # between a held pitch's halves, against the step to the next; an even slide has 0.5
SLIDE_FRAMES, SLOWEST_SLIDE = (14, 150), 0.04  # longer than a vibrato's swing; in semitones a frame
RELEASE_DB, BRIEF_FRAMES = 7.0, 9  # a dying note often bends, which is no new note
LEAST_FLUX_DB, MOST_FLUX_DB = 3.0, 7.0  # what an attack needs where all is calm, and in a tremolo
RIPPLE_FRAMES, STEADY_SEMITONES = (10, 30), 0.12
REACH_FRAMES = 100
BEHIND_FRAMES = REACH_FRAMES + SLIDE_FRAMES[1]


class Frames(NamedTuple):
    pitch: np.ndarray  # NaN where unvoiced
    level_db: np.ndarray
    onset: np.ndarray  # a probability, or else the spectral flux in dB


class Edges(NamedTuple):
    sounds: np.ndarray  # whether a note does
    begins: np.ndarray
    held_pitch: np.ndarray  # without the slides


def note_edges(frames: Frames, is_flux: bool, spacing: int) -> Edges:
    """Onsets lie `spacing` frames apart or more."""
    is_voiced = np.isfinite(frames.pitch)
    onset = _as_probability(frames.onset, frames.level_db, MOST_FLUX_DB) if is_flux else _with_soft_attacks(frames)
    is_onset = _peaks(onset, CLEAR_ONSET if is_flux else FAINT_ONSET, spacing - 1)
    is_onset &= _within(is_voiced, 0, UNVOICED_ATTACK_FRAMES)
    is_clear = is_onset & (onset >= CLEAR_ONSET)
    sounds = ~_within(~_within(is_voiced, BRIDGED_FRAMES, 0), 0, BRIDGED_FRAMES) | is_voiced
    sounds |= _within(is_clear, UNVOICED_ATTACK_FRAMES, 0) & _within(is_voiced, 0, UNVOICED_ATTACK_FRAMES)
    is_first = sounds & ~np.r_[False, sounds[:-1]]

    pitch, has_slid = _without_slides(frames.pitch, is_clear)
    is_faint = _steps(pitch, is_clear | is_first, spacing) if is_flux else has_slid & ~_within(is_onset, 2, spacing)
    begins = is_clear | is_first | _changes_note(pitch, frames.level_db, (is_onset | is_faint) & sounds, sounds)
    # Voice in a consonant, or a string that already speaks, is not yet the note.
    is_lead_in = is_first & ~_within(is_onset, 0, 2) & _within(begins & ~is_first & is_onset, -1, LEAD_IN_FRAMES)
    begins &= ~_is_late_attack(pitch, begins, is_slur=begins & ~is_clear & ~is_first) | is_first
    last_began = np.maximum.accumulate(np.arange(len(begins)) * begins)
    return Edges(sounds & ~is_lead_in[last_began], begins & ~is_lead_in, pitch)


def _as_probability(flux_db: np.ndarray, level_db: np.ndarray, most_db: float = np.inf) -> np.ndarray:
    """An attack must stand out from the ripple around it. A tremolo falls as fast as it rises; a string does not."""
    (near, far), fall_db = RIPPLE_FRAMES, -_rise_db(level_db, 3, 0)
    ripples_db = [np.maximum(_within(one, far, -near), _within(one, -near, far)) for one in (flux_db, fall_db)]
    return CLEAR_ONSET * flux_db / np.clip(np.minimum(2 * ripples_db[0], 4 * ripples_db[1]), LEAST_FLUX_DB, most_db)


def _with_soft_attacks(frames: Frames) -> np.ndarray:
    """The head misses some where pitch and timbre stay just as they were. There, the level shows them plainly."""
    near, pitch = RIPPLE_FRAMES[0], np.nan_to_num(frames.pitch)
    is_steady = _within(pitch, near, near) + _within(200 - pitch, near, near) - 200 < STEADY_SEMITONES
    found = _as_probability(_rise_db(frames.level_db, 2, 1), frames.level_db)
    has_fallen = _rise_db(frames.level_db, near, 0) < _rise_db(frames.level_db, 2, 0)  # unlike a swell
    is_missed = is_steady & has_fallen & (found >= CLEAR_ONSET) & ~_within(frames.onset >= CLEAR_ONSET, near, near)
    return np.where(is_missed, found, frames.onset)


def _rise_db(level_db: np.ndarray, before: int, after: int) -> np.ndarray:
    padded = np.pad(level_db, (before, after), "edge")
    return np.asarray(padded[before + after :] - padded[: len(level_db)])


def _without_slides(pitch: np.ndarray, is_clear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pitch before each slide is held to its end, which makes a step of it; and where those ends are."""
    (shortest, longest), frames = SLIDE_FRAMES, np.arange(len(pitch))
    slopes = np.r_[0, pitch[2:] - pitch[:-2], 0][: len(pitch)] / 2
    halts = [_within(~(sign * slopes > SLOWEST_SLIDE), 0, shortest - 1) for sign in (1, -1)]
    slides = _within(~(halts[0] & halts[1]), shortest - 1, 0)
    before = np.maximum.accumulate(frames * (~slides | is_clear))
    is_scoop = is_clear[before] | np.isnan(pitch[before - 1]) | (frames - before > longest)
    return np.where(slides & is_scoop, np.nan, pitch[before]), np.r_[False, slides[:-1]] & ~slides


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
    is_sharp = _peaks(sharpness, 1, spacing - 1) & ~_within(is_taken, spacing, spacing)
    step = np.abs(mean_and_spread(0, VIBRATO_FRAMES)[0] - mean_and_spread(-VIBRATO_FRAMES, 0)[0])
    is_blurred = _peaks(np.nan_to_num(step), SAME_NOTE_SEMITONES, VIBRATO_FRAMES // 2)
    return is_sharp | (is_blurred & ~_within(is_taken | is_sharp, VIBRATO_FRAMES // 2, VIBRATO_FRAMES // 2))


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


def _is_late_attack(pitch: np.ndarray, begins: np.ndarray, is_slur: np.ndarray) -> np.ndarray:
    """A slur may reach its pitch just before the tongue or the bow does. That is one note."""
    limits, is_late = np.flatnonzero(np.r_[begins, True]), np.zeros(len(begins), bool)
    first, places, stop = limits[:-2], limits[1:-1], limits[2:]
    before = medians(pitch, np.maximum(first, places - BRIEF_FRAMES), places)
    is_same = np.abs(medians(pitch, places, np.minimum(stop, places + HELD_FRAMES)) - before) < SAME_NOTE_SEMITONES
    is_late[places] = is_slur[first] & (places - first <= BRIEF_FRAMES) & is_same
    return is_late


def _drift(pitch: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    middle = (first + stop) // 2
    return np.abs(medians(pitch, middle, stop) - medians(pitch, first, middle))


def medians(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Of each span, leaving NaN out. They are sorted all at once, each lifted above the one before."""
    lengths = np.maximum(stop - first, 0)
    spans = np.repeat(np.arange(len(first)), lengths)
    inside = values[np.arange(len(spans)) + (first - np.cumsum(lengths) + lengths)[spans]]
    inside, spans = inside[np.isfinite(inside)], spans[np.isfinite(inside)]
    counts, ordered = np.bincount(spans, minlength=len(first)), np.r_[inside[np.argsort(inside + 1e3 * spans)], np.nan]
    return np.asarray(ordered[np.where(counts, np.cumsum(counts) - counts + counts // 2, -1)])


def _peaks(values: np.ndarray, least: float, reach: int) -> np.ndarray:
    reach = max(reach, 1)
    return np.asarray(
        (values >= least) & (values > _within(values, reach, -1)) & (values >= _within(values, -1, reach))
    )


def _within(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """The largest from so many frames before each to so many after; of flags, whether there is any."""
    margin, width, covered = max(before, after, 0), before + after + 1, 1
    largest = np.pad(values, margin)[margin - before :]
    while covered < width:
        step = min(covered, width - covered)
        largest, covered = np.maximum(largest[step:], largest[:-step]), covered + step
    return largest[: len(values)]
