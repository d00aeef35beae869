"""The temporal networks of `bundled-2` and of the models adapted from it. They give no onsets."""
