"""Test tones."""

import numpy as np

from pitchssl.audio.grid import SAMPLE_RATE


def harmonic_tone(f0_hz: float, seconds: float, amplitudes: np.ndarray) -> np.ndarray:
    """A steady tone with the given partial amplitudes, less those beyond the Nyquist limit."""
    cycles = (np.arange(round(seconds * SAMPLE_RATE)) * (f0_hz / SAMPLE_RATE) % 1).astype(np.float32)
    tone = np.zeros_like(cycles)
    for number, amplitude in enumerate(amplitudes, 1):
        if number * f0_hz < SAMPLE_RATE / 2:
            tone += float(amplitude) * np.sin(cycles * (2 * np.pi * number))
    return tone
