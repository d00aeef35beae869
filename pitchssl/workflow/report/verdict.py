"""A run's summary in plain words."""

from dataclasses import dataclass
from typing import Any

from pitchssl.adaptation.improvement import Improvement
from pitchssl.audio.grid import note_name
from pitchssl.config.schema import Config
from pitchssl.paper.calibration import HEALTHY_AGREEMENT, Calibration
from pitchssl.paper.reweighting import total_step
from pitchssl.scenes.imitation import AUDIBLE_BLEED_DB
from pitchssl.scenes.phrases import Acoustics

RETRY = "Train into a new folder with recipe=anchored, which starts from the bundled model."
DRY_UNDER_DB, QUIET_UNDER_DB = -15, -45
NEARLY_ALL, LEAST_MODE = 0.97, 0.1
ALL_VOICED = "its voicing calls nearly everything voiced"


@dataclass
class Finding:
    text: str
    advice: str = ""  # only if something is off. A test follows each piece that names a setting.


def what_went_wrong(summary: dict[str, Any]) -> str:
    """Empty for a run that nothing speaks against. None of this needs labels."""
    calibration, agreement = Calibration(**summary["calibration"]), summary.get("own_agreement")
    faults = []
    is_right_on_own_audio = (agreement or 0) >= HEALTHY_AGREEMENT  # a bass's model may still miss the high tones
    if calibration.collapsed and "gain" not in summary and not is_right_on_own_audio:
        faults.append(f"collapsed: {calibration.describe()}")
    elif agreement is not None and agreement < HEALTHY_AGREEMENT:
        faults.append(f"agrees with only {agreement:.0%} of the clearest frames")
    if summary.get("voiced", 0) > NEARLY_ALL or (summary.get("voiced_when_quiet") or 0) > 0.5:
        faults.append(ALL_VOICED)
    return "; ".join(faults)


def findings(summary: dict[str, Any], config: Config) -> list[Finding]:
    calibration = Calibration(**summary["calibration"])
    if "pitch_range_hz" not in summary:
        failure = f"Calibration failed: {calibration.describe()}. The network collapsed, and no model was saved."
        return [Finding(failure, RETRY), *_weights(summary, config)]
    found = [_own_audio(summary.get("own_agreement"))]
    if (fault := what_went_wrong(summary)) == ALL_VOICED:
        found.insert(0, Finding(f"This run went wrong: {fault}.", "If the audio has rests, do not trust its voicing."))
    elif fault:
        advice = "Check that the audio holds one note at a time." if "gain" in summary else RETRY
        found.insert(0, Finding(f"This run went wrong ({fault}), and its model is not to be trusted.", advice))
    if "gain" in summary:
        found += [_improvement(Improvement(**summary["gain"])), _place(Acoustics(**summary["place"]))]
    else:
        found += [_tones(calibration), *_weights(summary, config)]
    found.append(_pitch_range(summary))
    if summary["seconds"] < 59.5:
        found.append(Finding(f"The audio lasts {summary['seconds']:.0f} s; the published figures are for ten minutes."))
    return found


def _own_audio(agreement: float | None) -> Finding:
    if agreement is None:
        advice = "Check the octave by ear; `pitchssl report` checks again if the audio has clear notes."
        return Finding("The pitch has not been checked on your audio.", advice)
    share = f"{agreement:.0%} of the frames whose harmonics show their pitch most clearly"
    if agreement < HEALTHY_AGREEMENT:
        advice = "It may follow the wrong partial or octave, or the audio may hold chords."
        return Finding(f"On your audio, the model agrees with only {share}.", advice)
    return Finding(f"On your audio, the model agrees with {share}.")


def _tones(calibration: Calibration) -> Finding:
    share = f"{calibration.agreement:.0%} of the generated test tones came out within 50 cents"
    if calibration.agreement < HEALTHY_AGREEMENT:
        return Finding(f"Only {share}.", f"Expect errors in other registers and on other instruments. {RETRY}")
    return Finding(f"{share}.")


def _improvement(improvement: Improvement) -> Finding:
    scores = (
        f"On held-out imitations of your place, pitch F1 went from {improvement.before:.1f} to {improvement.after:.1f}"
    )
    if improvement.is_shown:
        return Finding(f"Adapting helped. {scores}; on real takes, expect a smaller gain.")
    return Finding(f"Adapting showed no clear gain, so the saved model is the starting one. {scores}.")


def _place(place: Acoustics) -> Finding:
    def against(db: float, what: str) -> str:
        return f"about {abs(db):.0f} dB {'over' if db > 0 else 'under'} {what}"

    decay = f"a decay of about {place.rt60_seconds:.1f} s (RT60), {against(place.wet_db, 'the direct sound')}"
    parts = [
        decay if place.wet_db > DRY_UNDER_DB else "hardly any decay",
        f"noise {against(place.noise_db, 'the instrument')}" if place.noise_db > QUIET_UNDER_DB else "hardly any noise",
        f"bleed {against(place.bleed_db, 'the instrument')}" if place.bleed_db > AUDIBLE_BLEED_DB else "no clear bleed",
    ]
    return Finding(f"The room, as estimated from the recordings: {'; '.join(parts)}.")


def _weights(summary: dict[str, Any], config: Config) -> list[Finding]:
    if not summary["e_steps"]:
        advice = "To learn voicing, train into a new folder with em.enabled=true."
        return [Finding("EM was off, so every frame kept its full weight.", "" if config.anchors.scenes else advice)]
    low, high, kept = (summary["weights"][name] for name in ("low", "high", "kept"))
    shares = f"{high:.0%} of frames are near 1 and {low:.0%} near 0"
    if low + high >= 0.75 and min(low, high) >= LEAST_MODE:
        shape = Finding(f"The weights are bimodal: {shares}.")
    else:
        shape = Finding(f"The weights are not bimodal: {shares}.", _to_separate(low, high, config))
    is_deaf = kept < 0.25 or summary.get("voiced", kept) < kept / 2
    advice = f"If the instrument plays more than that, refit with voicing.threshold={config.voicing.threshold / 2:g}."
    return [shape, Finding(f"EM kept {kept:.0%} of the audio as clearly pitched.", advice * is_deaf)]


def _to_separate(low: float, high: float, config: Config) -> str:
    """The total λ sets how far the weights fall. It cannot help where the rests score as well as the notes."""
    horizon = config.em.horizon_epochs or config.trainer["max_epochs"]
    if high > 0.9 and config.network.inputs == "level" and total_step(horizon, horizon, config.em) > 2:
        return (
            f"If the rests are loud, train into a new folder with network.epsilon_db={config.network.epsilon_db / 2:g}."
        )
    return f"Train into a new folder with em.horizon_epochs={round(horizon * (0.5 if low > 2 * high else 1.5))}."


def _pitch_range(summary: dict[str, Any]) -> Finding:
    if summary["voiced"] < 0.02:
        return Finding("The model hears almost no notes in this audio.", "Check that it holds one pitched instrument.")
    low, high = (f"{note_name(hz)} ({hz:.0f} Hz)" for hz in summary["pitch_range_hz"])
    return Finding(f"The model hears notes {summary['voiced']:.0%} of the time, mostly from {low} to {high}.")
