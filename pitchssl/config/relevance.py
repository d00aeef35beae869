"""Which keys have no effect on a run, and why. A run names those that the user has changed."""

from dataclasses import asdict

from pitchssl.config.loading import resolve_config
from pitchssl.config.reading import flatten
from pitchssl.config.schema import Config
from pitchssl.networks.base import Networks
from pitchssl.networks.temporal import TemporalNetworks

PSEUDO_LABEL_KEYS = ("voicing.most_minutes", "voicing.noisier_share", "voicing.masking_db")
FRAMEWISE_KEYS = (
    *("augment.", "loss.", "calibration.", "optimizer.head_lr_scale", "optimizer.restarts", "em.snr_db"),
    *("em.shift_share", "em.silence_rule", "anchors.batch_size", "data.workers", "data.prominent_share"),
    *PSEUDO_LABEL_KEYS,
)
EVALUATION_KEYS = (
    *("trainer.limit_val", "trainer.limit_test", "trainer.limit_predict", "trainer.val_check", "trainer.check_val"),
    *("trainer.num_sanity", "trainer.inference_mode", "trainer.model_registry"),
)


def idle_keys(config: Config, is_temporal: bool) -> dict[str, str]:
    """Each such key, with the first reason that holds."""
    is_fresh = config.init == "random"
    scenes = config.anchors.scenes
    loss = config.loss
    network = config.network
    is_one_process = config.trainer.get("devices", 1) == 1 and config.trainer.get("num_nodes", 1) == 1
    rules: list[tuple[object, tuple[str, ...], str]] = [
        (is_temporal, FRAMEWISE_KEYS, "only for framewise networks, such as init=bundled-1"),
        (is_temporal, ("trainer.precision",), "the temporal networks always train in full precision"),
        (
            network.inputs != "level",
            ("augment.gain", "network.epsilon_db"),
            "the network reads each frame against its own peak",
        ),
        (True, EVALUATION_KEYS, "a run has no such loop; data.validation is scored after each E-step"),
        (is_fresh, ("init_share", "anchors.own_share"), "init is random"),
        (not is_fresh, ("optimizer.restarts",), "only a run from random weights starts again"),
        (not scenes, ("anchors.own_share", "anchors.batch_size", "loss.anchor"), "anchors.scenes is 0"),
        (not scenes, ("voicing.pseudo_label_weight",), "with anchors.scenes at 0, there are no other labels"),
        (scenes, ("calibration.source", "calibration.soften"), "the generated scenes fix the pitch"),
        (not (config.em.enabled or is_temporal), ("voicing.pseudo_label_weight", *PSEUDO_LABEL_KEYS), "EM is off"),
        (not config.em.enabled, ("em.exponent", "em.scal", "em.horizon", "em.s", "voicing.threshold"), "EM is off"),
        (not (config.em.enabled or is_temporal or config.data.validation), ("em.every_epochs",), "EM is off"),
        (config.em.annealing, ("em.exponent", "em.scale"), "em.annealing replaces the formula"),
        (config.em.update, ("em.scaling",), "em.update replaces the rule"),
        (not config.em.enabled, ("em.annealing", "em.update"), "EM is off"),
        (not loss.extra, ("loss.extra_weight",), "there is no loss.extra"),
        (not loss.equivariance, ("loss.alpha", "loss.huber_delta"), "loss.equivariance is 0"),
        (not loss.invariance, ("loss.invariance_across_shift",), "loss.invariance is 0"),
        (not config.augment.eq_db, ("augment.eq_knots",), "augment.eq_db is 0"),
        (not config.front_end.gamma, ("augment.widen",), "at constant Q, all peaks are equally wide"),
        (not network.vote_frames, ("network.vote_chain",), "network.vote_frames is 0"),
        (network.inputs != "compressed", ("network.compression",), f"network.inputs is {network.inputs}"),
        (
            network.encoder,
            ("network.groups", "network.stride", "network.harmonic", "network.batch"),
            "it is your encoder",
        ),
        (is_one_process or not config.data.frames_per_epoch, ("data.keep_steps",), "there is no budget to share"),
        (config.wandb.mode == "disabled", ("wandb.project", "wandb.entity"), "wandb.mode is disabled"),
    ]
    keys = [key for key in flatten(asdict(config)) if not (is_temporal and key.endswith(".extra"))]  # it is refused
    return {key: why for holds, starts, why in reversed(rules) if holds for key in keys if key.startswith(starts)}


def idle_settings(config: Config, start: Networks, release: int | None = None) -> list[str]:
    """A line for each reason, with the keys that differ from their defaults to no effect."""
    fresh = config.init == "random"
    usual = resolve_config(
        {"recipe": config.recipe, "init": config.init}, start=None if fresh else start, release=release
    )
    values = flatten(asdict(config))
    defaults = flatten(asdict(usual))
    by_reason = dict[str, list[str]]()
    for key, why in idle_keys(config, isinstance(start, TemporalNetworks)).items():
        if values[key] != defaults.get(key):
            by_reason.setdefault(why, []).append(key)
    return [f"{', '.join(keys)}: {why}; no effect here." for why, keys in by_reason.items()]
