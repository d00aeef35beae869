"""What we add to the paper. Each is plugged in only when its key is on. docs/method.md gives the reasons."""

from functools import partial

from pitchssl.config.schema import Config
from pitchssl.departures import calibration, clips, losses, reweighting
from pitchssl.departures.augmentation import HarderViews
from pitchssl.departures.batches import BatchMaker
from pitchssl.departures.watchdog import watchdogs
from pitchssl.paper.parts import Parts, own_parts


def parts_of(config: Config) -> Parts:
    """The paper's parts, with the researcher's own and with the departures that the config switches on."""
    return plugged_in(own_parts(config), config)


def plugged_in(parts: Parts, config: Config) -> Parts:
    """It imports none of the researcher's code."""
    _into_m_step(parts, config)
    _into_e_step(parts, config)
    settings, voicing = config.calibration, config.voicing
    # Generated scenes give the pitch more exactly than the recordings could.
    if (settings.source == "recordings" or settings.soften) and not config.anchors.scenes:
        parts.calibrate = partial(calibration.calibrate_as, settings)
    if voicing.model == "context" or voicing.most_minutes or voicing.noisier_share or voicing.masking_db:
        parts.pseudo_labelled = clips.pseudo_labelled
    return parts


def _into_m_step(parts: Parts, config: Config) -> None:
    augment, loss = config.augment, config.loss
    if config.data.prominent_share < 1 or augment.flatten_share or loss.periodicity:
        parts.batches = BatchMaker
    shares = [value for name, value in vars(augment).items() if name.endswith("_share")]
    colours = augment.eq_db or augment.tilt_db_per_octave or augment.noise_on == "powers"
    if any(shares) or colours or augment.keep_peak or augment.widen or config.anchors.scenes:
        parts.augmenter = partial(HarderViews, gamma=config.front_end.gamma)
    if loss.cross_entropy == "bounded":
        parts.cross_entropy = losses.bounded_cross_entropy
    if loss.periodicity:
        parts.extra_losses["periodicity"] = losses.periodicity_loss
    if config.anchors.scenes:
        parts.extra_losses["anchor"] = losses.anchor_loss
    if config.optimizer.restarts and config.init == "random":
        parts.watchers = partial(watchdogs, config)


def _into_e_step(parts: Parts, config: Config) -> None:
    em = config.em
    if em.snr_db is not None:
        parts.perturbed = partial(reweighting.drowned, em.snr_db)
    if em.silence_rule:
        parts.score = partial(reweighting.with_silence_last, parts.score, config.network.context.index(0))
    if em.smooth_frames > 1:
        parts.smoothed = partial(reweighting.smoothed, frames=em.smooth_frames)
    if em.scaling == "robust" and not em.update:
        parts.update = reweighting.robust_update
