"""The values that each key may take, beyond its type."""

import math
import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any

from pitchssl.audio.checks import CHANNEL_NAMES
from pitchssl.config.schema import Config
from pitchssl.networks.pitch import INPUTS, MOST_FRAMES, MOST_WIDTH
from pitchssl.networks.voicing import KINDS


class ConfigError(ValueError):
    """A config that cannot be used. The message names the key."""


Rule = tuple[Callable[[Any], bool], str]

POSITIVE: Rule = (lambda value: 0 < value < math.inf, "above 0")
NOT_NEGATIVE: Rule = (lambda value: 0 <= value < math.inf, "0 or more")


def one_of(*choices: object) -> Rule:
    return choices.__contains__, "one of " + ", ".join(map(str, choices))


IMPORTABLE: Rule = (lambda name: bool(re.fullmatch(r"[^:]+:[\w.]+", name)), "module:name or file.py:name")
CHANNEL: Rule = (lambda name: name.lower() in CHANNEL_NAMES or name.isdecimal(), "left, right, or a number from 0")


def between(low: float, high: float) -> Rule:
    return lambda value: low <= value <= high, f"from {low} to {high}"


RULES: dict[str, Rule] = {
    "seed": between(0, 2**32 - 1),
    "init_share": between(0, 1),
    "front_end.gamma": between(0, 50),
    "network.context": (
        lambda offsets: 0 in offsets and max(len(offsets), *map(abs, offsets)) <= MOST_FRAMES,
        f"a list of frame offsets, up to {MOST_FRAMES} each way, that includes 0",
    ),
    "network.width": between(1, MOST_WIDTH),
    "network.groups": one_of(1, 2, 4, 8, 16),
    "network.stride": one_of(1, 3),
    "network.compression": POSITIVE,
    "network.encoder": IMPORTABLE,
    "network.vote_frames": between(0, MOST_FRAMES),
    "network.inputs": one_of(*INPUTS),
    "network.epsilon_db": between(1, 200),
    "voicing.gradient_clip": POSITIVE,
    "data.channel": CHANNEL,
    "data.batch_size": POSITIVE,
    "data.frames_per_epoch": POSITIVE,
    "data.prominent_share": between(0.01, 1),
    "data.workers": NOT_NEGATIVE,
    "augment.max_shift_bins": between(1, 120),
    "augment.gain": (lambda pair: len(pair) == 2 and 0 < pair[0] <= pair[1], "[low, high], both above 0"),
    "augment.snr_db": (lambda pair: len(pair) == 2 and pair[0] <= pair[1], "[low, high]"),
    "augment.eq_db": NOT_NEGATIVE,
    "augment.eq_knots": POSITIVE,
    "augment.tilt_db_per_octave": NOT_NEGATIVE,
    "augment.low_cut_share": between(0, 1),
    "augment.mix_share": between(0, 1),
    "augment.rumble_share": between(0, 1),
    "augment.flatten_share": between(0, 1),
    "augment.distortion_share": between(0, 1),
    "augment.noise_on": one_of("magnitudes", "powers"),
    "loss.periodicity": NOT_NEGATIVE,
    **dict.fromkeys(("augment.extra", "loss.extra", "em.score", "em.annealing", "em.update"), IMPORTABLE),
    "loss.extra_weight": NOT_NEGATIVE,
    "loss.cross_entropy": one_of("bounded", "log_softmax"),
    "loss.equivariance": NOT_NEGATIVE,
    "loss.invariance": NOT_NEGATIVE,
    "loss.sce": NOT_NEGATIVE,
    "loss.anchor": NOT_NEGATIVE,
    "loss.alpha": POSITIVE,
    "loss.huber_delta": POSITIVE,
    "optimizer.lr": POSITIVE,
    "optimizer.head_lr_scale": NOT_NEGATIVE,
    "optimizer.restarts": NOT_NEGATIVE,
    "em.shift_share": between(0.01, 1),
    "em.smooth_frames": between(1, 101),
    "em.every_epochs": POSITIVE,
    "em.exponent": between(0, 5),
    "em.scale": POSITIVE,
    "em.horizon_epochs": POSITIVE,
    "em.scaling": one_of("robust", "minmax"),
    "em.snr_db": between(-40, 100),
    "calibration.source": one_of("tones", "recordings"),
    "anchors.scenes": NOT_NEGATIVE,
    "anchors.own_share": between(0, 1),
    "anchors.batch_size": POSITIVE,
    "voicing.model": (lambda name: name in KINDS or IMPORTABLE[0](name), f"linear, context, {IMPORTABLE[1]}"),
    "voicing.threshold": (lambda value: 0 <= value < 1, "at least 0 and under 1"),
    "voicing.steps": POSITIVE,
    "voicing.lr": POSITIVE,
    "voicing.pseudo_label_weight": POSITIVE,
    "voicing.most_minutes": POSITIVE,
    "voicing.noisier_share": between(0, 1),
    "voicing.masking_db": between(0, 100),
    "wandb.mode": one_of("disabled", "offline", "online"),
}


def problems(config: Config) -> Iterator[tuple[str, str]]:
    """Each key that has a bad value, with a message."""
    for key, (holds, requirement) in RULES.items():
        value = attrgetter(key)(config)
        if value is not None and not holds(value):
            yield key, f"{key} must be {requirement}, not {value!r}"
    if config.front_end.nnaudio and config.front_end.gamma:
        yield "front_end.gamma", "nnAudio's Q is constant, so front_end.gamma above 0 needs front_end.nnaudio=false"
    epochs = config.trainer.get("max_epochs")
    if type(epochs) is not int or epochs < 1:
        yield "trainer.max_epochs", f"trainer.max_epochs must be a whole number above 0, not {epochs!r}"
