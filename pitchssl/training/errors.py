class TrainingError(ValueError):
    """A run that cannot start or go on. The message says what to do."""


class CollapseError(TrainingError):
    """The network learnt nothing that behaves like pitch."""
