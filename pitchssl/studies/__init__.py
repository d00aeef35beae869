"""The paper's experiments: python -m pitchssl.studies --help. The Makefile calls these."""
