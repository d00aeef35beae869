"""The release, and how to add what an install lacks."""

from importlib.metadata import distributions

__version__ = "0.5.0"


def install_advice(package: str) -> str:
    """The command that adds a missing package. pip finds the extra in the copy that is installed."""
    is_light = any(distributions(name="pitchssl-light"))
    return "pip install " + ('"pitchssl-light[full]"' if is_light and package != "wandb" else package)
