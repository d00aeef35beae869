"""A run's summary in plain words."""

from dataclasses import dataclass
from typing import Any

from pitchssl.adaptation.improvement import Improvement
from pitchssl.audio.grid import note_name
from pitchssl.config.schema import Config
from pitchssl.departures.watchdog import HEALTHY_AGREEMENT
from pitchssl.paper.reweighting import total_step
from pitchssl.scenes.imitation import AUDIBLE_BLEED_DB
from pitchssl.scenes.phrases import Acoustics

DRY_UNDER_DB, QUIET_UNDER_DB = -15, -45
LEAST_TONES, MOST_RESTS, LEAST_NOTES, LEAST_MODE = 0.6, 0.25, 0.75, 0.1  # shares


@dataclass
class Finding:
    text: str
    advice: str = ""  # only if something is off. A test follows each piece that names a setting.


def pitch_fault(summary: dict[str, Any]) -> str:
    """Empty for a run that nothing speaks against. The tones count only where the audio has no clear frames."""
    own, tones = summary.get("own_agreement"), summary["calibration"]["agreement"]
    if own is not None:
        return f"it agrees with only {own:.0%} of the clearest frames" * (own < HEALTHY_AGREEMENT)
    return f"it gets only {tones:.0%} of the generated test tones right" * (tones < LEAST_TONES)


def voicing_fault(summary: dict[str, Any]) -> str:
    rests, notes = summary.get("rests_voiced"), summary.get("notes_voiced")
    if rests is not None and rests > MOST_RESTS:
        return f"it calls about {rests:.0%} of the rests voiced"
    if notes is not None and notes < LEAST_NOTES:
        return f"it calls only about {notes:.0%} of the notes voiced"
    return ""


def headline(summary: dict[str, Any], config: Config) -> str:
    if pitch_fault(summary):
        return "went wrong"
    return "needs a closer look" if any(one.advice for one in findings(summary, config)) else "looks healthy"


def findings(summary: dict[str, Any], config: Config) -> list[Finding]:
    found = [_pitch(summary, config)]
    if restarts := summary.get("restarts"):
        found.append(Finding(f"Restarts from new random weights: {restarts}."))
    if fault := voicing_fault(summary):
        found.append(Finding(f"By the bundled model's hearing, {fault}.", "Do not trust its voicing in this room."))
    if "gain" in summary:
        found += [_improvement(Improvement(**summary["gain"])), _place(Acoustics(**summary["place"]))]
    else:
        tones = summary["calibration"]["agreement"]
        found += [
            Finding(f"It gets {tones:.0%} of the generated test tones within 50 cents."),
            *_weights(summary, config),
        ]
    if "pitch_range_hz" in summary:
        found.append(_pitch_range(summary))
    if summary["seconds"] < 59.5:
        found.append(Finding(f"The audio lasts {summary['seconds']:.0f} s; the published figures are for ten minutes."))
    return found


def _pitch(summary: dict[str, Any], config: Config) -> Finding:
    if fault := pitch_fault(summary):
        advice = (
            f"Check that the audio holds one note at a time, and train into a new folder with seed={config.seed + 1}."
        )
        return Finding(f"The model is not to be trusted: {fault}.", advice)
    if (own := summary.get("own_agreement")) is None:
        return Finding("Your audio has too few clear frames to check the pitch on.", "Check the octave by ear.")
    return Finding(f"The model agrees with {own:.0%} of the frames whose harmonics show their pitch most clearly.")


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
    by_labels = " and ".join(f"{share:.0%} of the {kind}" for kind, share in summary.get("kept_of", {}).items())
    text = f"EM kept {kept:.0%} of the audio as clearly pitched" + f"; by its labels, {by_labels}" * bool(by_labels)
    return [shape, Finding(f"{text}.", advice * is_deaf)]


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
