"""Audio in and out, the CQT, and generated sound. Imports nothing else of the project."""
