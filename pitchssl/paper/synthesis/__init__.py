"""The paper's harmonic synthesiser, and its fit to a recording."""
