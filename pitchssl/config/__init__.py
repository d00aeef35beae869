"""The typed config, its recipes, and how it is read and checked."""
