"""Several channels as one, in a way that loses nobody who plays in any of them."""

from collections.abc import Iterable, Iterator

import numpy as np

LEAST_WEIGHT = 0.5  # against the heaviest channel
OWN_SOUND_POWER = 1e-7  # against the principal component's
CANCELLED_POWER = 0.05  # against what the same channels would give if they were unrelated
SOLO_SHARE, FAINT_WEIGHT = 0.9, 0.3
STEP_SAMPLES, FADE_SAMPLES = 4096, 256


def covariance_of(block: np.ndarray) -> np.ndarray:
    """(samples, channels) -> (channels, channels)."""
    channels = np.array(block.T, order="C")
    channels -= channels.sum(axis=1, keepdims=True) / max(len(block), 1)
    return np.asarray(channels @ channels.T, float)


def downmix_weights(covariance: np.ndarray) -> np.ndarray:
    """The channels' first principal component, but with a fair share for each that has a sound of its own.

    It is their mean when they agree, ignores an empty one, and undoes an inverted one.
    """
    powers, vectors = np.linalg.eigh(covariance)
    principal = vectors[:, -1] * np.sign(vectors[np.abs(vectors[:, -1]).argmax(), -1])
    sizes = np.abs(principal) / np.abs(principal).sum()
    has_own_sound = np.diag(covariance) - powers[-1] * principal**2 > OWN_SOUND_POWER * powers[-1]
    sizes = np.maximum(sizes, LEAST_WEIGHT * sizes.max() * has_own_sound)
    return np.where(principal < 0, -sizes, sizes).astype(np.float32)


class Mixer:
    """Weighs the channels by the whole recording's `covariance`, or without one, by all that it has heard so far.

    A passage that those weights would lose gets its own.
    """

    def __init__(self, covariance: np.ndarray | None = None) -> None:
        self._usual = None if covariance is None else downmix_weights(covariance)
        self._last, self._heard = self._usual, np.zeros(())

    def over(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """(samples, channels) -> (samples,). The result does not depend on where the blocks were cut."""
        held = None
        for block in blocks:
            block = block if held is None else np.concatenate([held, block])
            *steps, held = np.split(block, range(STEP_SAMPLES, len(block) + 1, STEP_SAMPLES))
            if steps:
                yield np.concatenate([self._mixed(step) for step in steps])
        if held is not None and len(held):
            yield self._mixed(held)

    def _mixed(self, step: np.ndarray) -> np.ndarray:
        now = covariance_of(step)
        self._heard = self._heard + now
        weights = downmix_weights(self._heard) if self._usual is None else self._usual
        if _loses(weights, now):
            weights = downmix_weights(now)
        mono, last = step @ weights, self._last
        if last is not None and last is not weights:
            if last @ now @ weights < 0:  # a change of sign would click
                weights, mono = -weights, -mono
            fade = np.linspace(1, 0, FADE_SAMPLES, dtype=np.float32)[: len(step)]
            mono[:FADE_SAMPLES] += fade * (step[:FADE_SAMPLES] @ (last - weights))
        self._last = weights
        return np.asarray(mono)


def _loses(weights: np.ndarray, covariance: np.ndarray) -> bool:
    """Whether the channels cancel each other, or one with a faint weight plays alone."""
    powers = np.diag(covariance)
    is_solo = powers > SOLO_SHARE * powers.sum()
    cancels = weights @ covariance @ weights < CANCELLED_POWER * (weights**2 @ powers)
    return bool(cancels or (np.abs(weights[is_solo]) < FAINT_WEIGHT).any())
