"""What we add to the paper, and the seam that each addition plugs into. docs/method.md gives the reasons."""

from dataclasses import replace
from functools import partial

from pitchssl.config.schema import Config
from pitchssl.training.departures import calibration, losses, noisier, reweighting
from pitchssl.training.departures.augmentation import HarderViews
from pitchssl.training.departures.batches import BatchMaker
from pitchssl.training.departures.watchdog import watchdogs
from pitchssl.training.seams import Parts


def plugged_in(parts: Parts, config: Config) -> Parts:
    """With every departure switched off, these parts give the same numbers as the paper's."""
    em, voicing, centre = config.em, config.voicing, config.network.context.index(0)
    augmenter = HarderViews
    if config.augment.mix_share or config.augment.keep_peak:
        from pitchssl.legacy.augmentation import Augmenter as augmenter
    return replace(
        parts,
        batches=lambda store, offsets, config: BatchMaker(store, None, offsets, config),
        augmenter=partial(augmenter, gamma=config.front_end.gamma),
        cross_entropy=losses.CROSS_ENTROPIES[config.loss.cross_entropy],
        extra_losses={"periodicity": losses.periodicity_loss, "anchor": losses.anchor_loss},
        watchers=partial(watchdogs, config),
        perturbed=parts.perturbed if em.snr_db is None else partial(reweighting.drowned, em.snr_db),
        smoothed=partial(reweighting.smoothed, frames=em.smooth_frames),
        score=partial(reweighting.with_silence_last, parts.score, centre) if em.silence_rule else parts.score,
        update=parts.update if em.update else partial(reweighting.updated, scaling=em.scaling),
        measure=partial(calibration.measured_as, config),
        calibrate=partial(calibration.calibrated_as, config),
        voicing_clips=partial(noisier.harder_clips, share=voicing.noisier_share, masking_db=voicing.masking_db),
    )
