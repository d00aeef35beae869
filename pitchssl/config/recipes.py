"""The recipes side by side. Each lists how it differs from schema.py, or from the recipe before it."""

from functools import reduce
from operator import or_
from typing import Any

Preset = dict[str, Any]

# The paper as written. docs/method.md lists what it leaves open, and how we read it.
LITERAL: Preset = {
    "init": "random",
    "front_end.gamma": 0.0,
    "front_end.nnaudio": True,
    "network.context": [0],
    "network.width": 16,
    "network.stride": 1,
    "network.inputs": "level",
    "network.harmonic_taps": False,
    "network.random_head": True,
    "data.batch_size": 64,
    "data.frames_per_epoch": 4096,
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
    "optimizer.lr": 8e-4,
    "optimizer.head_lr_scale": 1.0,
    "optimizer.restarts": 8,
    "trainer.max_epochs": 15,
    "trainer.gradient_clip_val": None,
    "em.horizon_epochs": 160,
    "em.scaling": "minmax",
    "em.shift_share": 0.4,
    "em.snr_db": None,
    "em.silence_rule": False,
    "calibration.source": "tones",
    "calibration.soften": False,
    "anchors.scenes": 0,
    "voicing.model": "linear",
    "voicing.threshold": 0.6,
    "voicing.steps": 600,
    "voicing.lr": 5e-2,
    "voicing.gradient_clip": None,
    "voicing.most_minutes": None,
}

# Each step is one departure from the paper, and one row of `make ladder`. docs/method.md says why it is there.
TO_PURE: dict[str, Preset] = {
    "level-free inputs": {"network.inputs": "log", "em.shift_share": 1.0},
    "longer epochs": {"data.frames_per_epoch": 6400},
    "robust scaling": {"em.scaling": "robust", "em.horizon_epochs": 62, "voicing.threshold": 0.25},
    "slow head": {"network.random_head": False, "optimizer.head_lr_scale": 0.03, "optimizer.lr": 3e-3},
    "random EQ": {"augment.eq_db": 6.0, "augment.tilt_db_per_octave": 3.0},
    "harmonic taps": {"network.harmonic_taps": True},
    "prominent frames": {"data.prominent_share": 0.3},
    "distortion": {"augment.distortion_share": 0.6},
    "flattened noise": {"augment.flatten_share": 0.5},
    "variable Q": {"front_end.gamma": 7.0, "front_end.nnaudio": False, "augment.widen": True},
    "compressed magnitudes": {"network.inputs": "compressed"},
    "less invariance": {"loss.invariance": 0.3},
    "E-step noise": {"em.snr_db": 10.0},
    "scaled logits": {"calibration.soften": True},
    "frame vote": {"network.vote_frames": 24, "network.vote_chain": True},
    "temporal voicing": {
        **{"voicing.model": "context", "voicing.steps": 240, "voicing.lr": 3e-3},
        **{"voicing.gradient_clip": 1.0, "voicing.most_minutes": 20.0},
    },
    "noisier clips": {"voicing.noisier_share": 0.9},
    "masked rests": {"voicing.masking_db": 6.0},
}
TO_SIEVE: dict[str, Preset] = {
    "fourth loss": {"loss.periodicity": 0.5, "calibration.source": "recordings"},
    "double softmax": {"loss.cross_entropy": "bounded"},
    "fixed target": {"loss.fixed_target": True},
    "rumble": {"augment.rumble_share": 0.8},
    "low cut": {"augment.low_cut_share": 0.3},
    "plainer views": {"data.prominent_share": 1.0, "augment.distortion_share": 0.0, "augment.flatten_share": 0.0},
    "smoothed SCE": {"em.smooth_frames": 7},
}
PURE: Preset = reduce(or_, TO_PURE.values(), LITERAL)
SIEVE: Preset = reduce(or_, TO_SIEVE.values(), PURE)

# Short, for a quick run. Longer training gains a little more in a hard place.
ANCHORED: Preset = {
    "init_share": 0.45,
    "data.frames_per_epoch": 360,
    "data.keep_steps": True,
    "optimizer.lr": 2e-3,
    "trainer.max_epochs": 15,
    "anchors.scenes": 128,
    "voicing.steps": 120,
}

RECIPES: dict[str, Preset] = {"anchored": ANCHORED, "literal": LITERAL, "pure": PURE, "sieve": SIEVE}
SUMMARIES = {
    "literal": "the paper's method",
    "pure": "ours, not the paper's: its three losses and EM, with changes for rooms",
    "sieve": "ours, not the paper's: pure, and a fourth loss toward a harmonic sieve's pitch",
    "anchored": "ours, not the paper's: the bundled model, adapted",
}

# The keys that a run has no use for: without generated scenes, and with the temporal networks.
SCENE_KEYS = ("anchors.own_share", "anchors.batch_size", "loss.anchor", "voicing.pseudo_label_weight")
FRAMEWISE_KEYS = (
    *("front_end.", "network.", "augment.", "loss.", "calibration.so", "optimizer.head", "optimizer.restarts"),
    *("em.snr_db", "em.shift_share", "em.silence_rule", "em.score", "anchors.batch_size", "data.prominent_share"),
    *("voicing.model", "voicing.most_minutes", "voicing.noisier_share", "voicing.masking_db"),
)

# What `anchored` takes for a framewise network, whose pseudo-labels are the weights alone.
ANCHORED_FRAMEWISE: Preset = {
    "init_share": 0.25,
    "data.frames_per_epoch": 720,
    "optimizer.lr": 1.5e-3,
    "em.horizon_epochs": 100,
    "anchors.scenes": 160,
    "anchors.own_share": 0.7,
    "voicing.steps": 240,
    "voicing.pseudo_label_weight": 0.2,
}

# And from random weights, which need larger and more steps than adapting does.
ANCHORED_FROM_RANDOM: Preset = ANCHORED_FRAMEWISE | {
    "data.frames_per_epoch": 2400,
    "optimizer.lr": 5e-3,
    "anchors.scenes": 300,
    "voicing.steps": 800,
    "voicing.lr": 3e-3,
}
