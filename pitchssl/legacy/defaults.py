"""What earlier releases meant by their recipes, so that their runs open and resume as they were.

A release is known here by the version of the run folders that it began.
"""

from pathlib import Path
from typing import Any

_PAPER_1 = {
    "init": "random",
    "init_share": 0.25,
    **{"network.context": [0], "network.width": 16, "network.stride": 1},
    **{"data.batch_size": 64, "data.frames_per_epoch": 6400},
    **{"augment.max_shift_bins": 96, "augment.eq_db": 12.0, "augment.tilt_db_per_octave": 3.0},
    **{"loss.equivariance": 1.0, "loss.invariance": 0.3, "loss.sce": 1.0, "optimizer.lr": 3e-3},
    **{"em.horizon_epochs": 100, "anchors.scenes": 0, "anchors.own_share": 0.7},
    **{"voicing.model": "linear", "voicing.lr": 1e-2},
}
_PAPER_2 = _PAPER_1 | {
    **{"init_share": 0.1, "network.vote_frames": 6, "loss.periodicity": 0.5, "optimizer.restarts": 2},
    **{"augment.low_cut_share": 0.3, "augment.mix_share": 0.5, "augment.rumble_share": 0.5},
    **{"em.horizon_epochs": 62, "em.smooth_frames": 7, "anchors.own_share": 0.95},
    **{"voicing.model": "context", "voicing.lr": 3e-3},
}

# Their literal.yaml changed these in `paper`.
_LITERAL_1 = {
    **{"recipe": "paper", "front_end.gamma": 0.0, "front_end.multirate": False},
    **{"augment.eq_db": 0.0, "augment.tilt_db_per_octave": 0.0, "loss.cross_entropy": "log_softmax"},
    **{"loss.invariance": 1.0, "em.scaling": "minmax", "em.snr_db": None, "em.horizon_epochs": None},
    **{"data.frames_per_epoch": None, "trainer.max_epochs": 100},
}
_LITERAL_2 = _LITERAL_1 | {"optimizer.head_lr_scale": 1.0, "trainer.gradient_clip_val": None}

_LITERAL_3 = {
    "init": "random",
    "front_end.gamma": 0.0,
    "front_end.nnaudio": True,
    "network.context": [0],
    "network.width": 16,
    "network.stride": 1,
    "network.inputs": "log",
    "network.harmonic_taps": False,
    "network.random_head": True,
    "data.batch_size": 64,
    "data.frames_per_epoch": 6400,
    "data.keep_steps": True,
    "augment.max_shift_bins": 120,
    "augment.eq_db": 0.0,
    "augment.tilt_db_per_octave": 0.0,
    "augment.noise_on": "magnitudes",
    "augment.keep_peak": False,
    "augment.widen": False,
    "loss.cross_entropy": "log_softmax",
    "loss.fixed_target": False,
    "loss.equivariance": 1.0,
    "loss.invariance": 1.0,
    "loss.sce": 1.0,
    "optimizer.lr": 4e-4,
    "optimizer.head_lr_scale": 1.0,
    "trainer.gradient_clip_val": None,
    "em.horizon_epochs": 100,
    "em.scaling": "minmax",
    "em.snr_db": None,
    "em.silence_rule": False,
    "calibration.source": "tones",
    "calibration.soften": False,
    "calibration.refuse_collapse": False,
    "anchors.scenes": 0,
    "voicing.model": "linear",
    "voicing.threshold": 0.8,
    "voicing.lr": 1e-2,
    "voicing.most_minutes": None,
}

RECIPES_OF_RELEASE: dict[int, dict[str, dict[str, Any]]] = {
    1: {"anchored": {}, "paper": _PAPER_1, "literal": _PAPER_1 | _LITERAL_1},
    2: {
        "anchored": {},
        "paper": _PAPER_2,
        "literal": _PAPER_1 | {"init_share": 0.1, "anchors.own_share": 0.95} | _LITERAL_2,
    },
    3: {"anchored": {"init_share": 0.3, "data.keep_steps": True, "optimizer.lr": 2.5e-3}, "literal": _LITERAL_3},
}
FIRST_SUFFIXES = {
    *(".aac", ".aif", ".aifc", ".aiff", ".caf", ".flac", ".m4a", ".mp3"),
    *(".mp4", ".oga", ".ogg", ".opus", ".rf64", ".w64", ".wav", ".wave"),
}


def is_paper_made_literal(recipe: object, file: Path) -> bool:
    """`--recipe paper --config literal.yaml` was how to ask for what is now a recipe of its own."""
    return recipe == "paper" and file.name == "literal.yaml"


def files_of_first_release(files: list[Path], known: list[Path]) -> list[Path]:
    """Its runs leave out the kinds of file that it did not find in a folder."""
    names = {path.name for path in known}
    return [file for file in files if file.suffix.lower() in FIRST_SUFFIXES or file.name in names] or files
