"""A player's own A4, from the pitches of their notes."""

import numpy as np

LONGEST_VOTE_SECONDS = 0.3  # so that one long note cannot outvote the others
LEAST_AGREEMENT = 0.3
IN_TUNE_SEMITONES, NEAR_STANDARD_SEMITONES = 0.25, 0.2
STANDARD_HZ = 440.0


def tuning(centres: np.ndarray, lengths: np.ndarray) -> float:
    """How many semitones the player is above A = 440 Hz, from -0.5 to 0.5; or 0 if the notes share no tuning."""
    votes = np.minimum(lengths, LONGEST_VOTE_SECONDS) * np.exp(2j * np.pi * centres)
    if abs(votes.sum()) <= LEAST_AGREEMENT * np.abs(votes).sum():
        return 0.0
    is_in_tune = np.abs(np.angle(votes / votes.sum())) < 2 * np.pi * IN_TUNE_SEMITONES
    return float(np.angle(votes[is_in_tune].sum()) / (2 * np.pi))


def naming_offset(estimate: float) -> float:
    """A player who is nearly at standard pitch is taken to aim at it."""
    return estimate if abs(estimate) > NEAR_STANDARD_SEMITONES else 0.0
