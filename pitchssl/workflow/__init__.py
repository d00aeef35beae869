"""A run from end to end: train, score, report."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pitchssl.audio.finding import find_audio
from pitchssl.config.schema import Config
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.scoring import Evaluation, evaluate, scoring_hash
from pitchssl.files import write_json
from pitchssl.hashes import short_hash
from pitchssl.tracker import Tracker
from pitchssl.tracking.file import ModelFile
from pitchssl.training.corpora import data_in_words
from pitchssl.training.errors import CollapseError
from pitchssl.training.folder import RunFolder
from pitchssl.training.logs import reported_to_wandb, wandb_run
from pitchssl.training.provenance import Provenance
from pitchssl.training.settings import recipe_in_words
from pitchssl.workflow.fitting import fit
from pitchssl.workflow.report.page import write_report
from pitchssl.workflow.summary import in_generated_rooms
from pitchssl.workflow.verdict import findings, headline, pitch_fault

__all__ = ["RunFolder", "score_run", "train", "write_report"]


def train(
    audio: Sequence[str | Path],
    out: str | Path,
    config: Config,
    *,
    test: Sequence[str | Path] = (),
    report: bool = True,
    pitch_from: RunFolder | None = None,
) -> RunFolder:
    """Train on `audio`, or do whatever is still missing of the run in `out`.

    `test` is labelled audio. It is scored once the model is saved, and training never sees it.
    """
    left_out: list[str] = []
    run = RunFolder(out)
    files = find_audio(audio, left_out.append)
    test_files = find_labelled(test)
    if not run.has_begun:
        for file in [*test_files, *find_labelled(config.data.validation)]:  # better now than after an hour of training
            reference_of(file)
    was_finished = run.finished

    def conclude() -> None:
        scored = score_run(run, test_files, config.data.validation)
        if report and (scored or not run.report_file.exists()):
            write_report(run)
        if config.wandb.mode != "disabled":
            _publish(run, config)
        _print_outcome(run, was_finished, left_out)
        if config.calibration.refuse_collapse and (fault := pitch_fault(run.summary())):
            raise CollapseError(f"{run.path}: training went wrong: {fault}")

    with reported_to_wandb():
        try:
            fit(files, run, config, conclude, pitch_from)
        except CollapseError:
            if report:
                write_report(run)
            raise
    return run


def score_run(run: RunFolder, test_files: list[Path], validation: Sequence[str] | None = None) -> bool:
    """Bring scores.json up to date. Returns whether it changed. Without `validation`, the run's own score stands."""
    old = run.scores()
    tracker, scores, channel = Tracker(ModelFile.read(run.path)), dict(old), run.config().data.channel
    splits = {"test": test_files} if test_files else {}
    if validation is not None or "pitch_F1" not in old.get("validation", {}):
        splits["validation"] = find_labelled(old.get("validation_audio", []) if validation is None else validation)
    for split, files in splits.items():
        now = f"{short_hash([tracker.file.data])}-{scoring_hash(files, channel)}"
        audio = [str(file.absolute()) for file in files]
        if (old.get(f"{split}_hash"), old.get(f"{split}_audio")) == (now, audio):
            continue
        scores |= {f"{split}_hash": now, f"{split}_audio": audio}
        if files:
            evaluation = evaluate(tracker.predict_file, files, channel=channel)
            scores[split] = asdict(evaluation) if split == "test" else evaluation.pooled
        else:
            scores[split] = in_generated_rooms(tracker, run.summary()["power_db"])
    write_json(run.scores_file, scores)
    return scores != old


def _publish(run: RunFolder, config: Config) -> None:
    logged = wandb_run(run, config)
    import wandb

    scores = run.scores()
    splits = {"validation": scores["validation"], "test": scores.get("test", {}).get("pooled", {})}
    values: dict[str, Any] = {f"{split}/{name}": value for split, row in splits.items() for name, value in row.items()}
    values |= {f"figures/{path.stem}": wandb.Image(str(path)) for path in sorted(run.figures.glob("*.png"))}
    logged.log({name: value for name, value in values.items() if value is not None})


def _print_outcome(run: RunFolder, was_finished: bool, left_out: list[str]) -> None:
    summary, config, scores = run.summary(), run.config(), run.scores()
    state = "had finished already" if was_finished else "is trained"
    print(f"\n{run.path} {state}, and {headline(summary, config)}.", *left_out, sep="\n")
    print(f"  Recipe: {recipe_in_words(config)}. Data: {data_in_words(run.audio_files())}.")
    if changes := run.made_by.differences(Provenance.of(config)):
        print(f"  Today's code would make another model: {'; '.join(changes)}. To train anew, choose another folder.")
    for finding in findings(summary, config):
        print(f"  {finding.text} {finding.advice}".rstrip())
    if "test" in scores:
        print(
            f"\nTested on {data_in_words([*map(Path, scores['test_audio'])])}:\n{Evaluation(**scores['test']).table()}"
        )
    print(f"\nModel:  {run.model_file}" + (f"\nReport: {run.report_file}" if run.report_file.exists() else ""))
