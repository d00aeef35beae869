"""The paper's experiments: python -m pitchssl.experiments --help. The Makefile calls these."""
