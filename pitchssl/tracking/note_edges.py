"""Where notes begin and end: at each peak of the onset probability, and wherever voicing starts or stops.

Each decision reads only BEHIND_FRAMES back and REACH_FRAMES ahead, so a stream decides as a whole recording does.
"""

from typing import NamedTuple

import numpy as np

from pitchssl.tracking.onset_rules import SLIDE_FRAMES, in_slides, onsets_by_rule
from pitchssl.tracking.windows import peaks, within

CLEAR_ONSET, FAINT_ONSET = 0.35, 0.04  # chosen on generated singers and players
CALM_FRAMES, CALM_RATIO = 30, 100  # a faint onset counts if it is so many times all else within that reach
ONE_SLIDE_FRAMES = 25
REPEAT_FRAMES = 3  # a repeated pitch takes so much longer than a new one; sooner, it is one attack heard twice
BRIDGED_FRAMES = 2  # voicing may flicker for so long within a note
UNVOICED_ATTACK_FRAMES, LEAD_IN_FRAMES = 4, 12  # how long an onset may come before the voicing, and after it
REACH_FRAMES = 100
BEHIND_FRAMES = REACH_FRAMES + SLIDE_FRAMES[1]


class Frames(NamedTuple):
    pitch: np.ndarray  # MIDI numbers; NaN where unvoiced
    level_db: np.ndarray
    onset: np.ndarray  # a probability, or else the spectral flux in dB


class Edges(NamedTuple):
    sounds: np.ndarray  # whether a note does
    begins: np.ndarray
    held_pitch: np.ndarray


def note_edges(frames: Frames, is_flux: bool, spacing: int) -> Edges:
    """Onsets lie `spacing` frames apart or more."""
    is_voiced = np.isfinite(frames.pitch)
    is_onset = onsets_by_rule(*frames, spacing) if is_flux else _learnt_onsets(frames, spacing)
    voices_soon = within(is_voiced, 0, UNVOICED_ATTACK_FRAMES)
    is_onset &= voices_soon
    sounds = ~within(~within(is_voiced, BRIDGED_FRAMES, 0), 0, BRIDGED_FRAMES) | is_voiced
    sounds |= within(is_onset, UNVOICED_ATTACK_FRAMES, 0) & voices_soon
    is_first = sounds & ~np.r_[False, sounds[:-1]]
    begins = is_onset | is_first
    # Voice in a consonant, or a string that already speaks, is not yet the note.
    is_lead_in = is_first & ~within(is_onset, 0, 2) & within(begins & ~is_first, -1, LEAD_IN_FRAMES)
    last_began = np.maximum.accumulate(np.arange(len(begins)) * begins)
    return Edges(sounds & ~is_lead_in[last_began], begins & ~is_lead_in, frames.pitch)


def _learnt_onsets(frames: Frames, spacing: int) -> np.ndarray:
    """The probability of an onset spreads over a slide, so there its highest peak alone counts."""
    onset, slides = frames.onset, in_slides(frames.pitch)
    around = np.maximum(within(onset, CALM_FRAMES, -2 * spacing), within(onset, -2 * spacing, CALM_FRAMES))
    is_peak = np.where(
        slides, peaks(onset * slides, FAINT_ONSET, ONE_SLIDE_FRAMES), peaks(onset, FAINT_ONSET, spacing - 1)
    )
    is_within_note = ~within(np.isnan(frames.pitch), CALM_FRAMES, CALM_FRAMES)
    is_onset = is_peak & ((onset >= CLEAR_ONSET) | (is_within_note & (slides | (onset >= CALM_RATIO * around))))
    pitch = np.pad(frames.pitch, (2, 3), constant_values=np.nan)
    holds = np.abs(pitch[5:] - pitch[:-5]) < 0.5
    return np.asarray(is_onset & ~(holds & within(is_onset, spacing + REPEAT_FRAMES, -1)))
