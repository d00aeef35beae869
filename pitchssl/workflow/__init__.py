"""A run from end to end: train, score, report."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lightning.pytorch.utilities import rank_zero_only

from pitchssl.audio.finding import find_audio
from pitchssl.config.schema import Config
from pitchssl.evaluation.labels import reference_of
from pitchssl.evaluation.layouts import find_labelled
from pitchssl.evaluation.scoring import Evaluation, evaluate, scoring_hash, validate
from pitchssl.files import content_digest, write_json
from pitchssl.tracker import load_model
from pitchssl.training.errors import CollapseError
from pitchssl.training.folder import RunFolder, read_json
from pitchssl.training.logs import reported_to_wandb, wandb_run
from pitchssl.training.provenance import Provenance
from pitchssl.workflow.fitting import fit, refit
from pitchssl.workflow.report.page import write_report
from pitchssl.workflow.report.verdict import findings, what_went_wrong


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
    if not run.record_file.exists() and getattr(rank_zero_only, "rank", 0) == 0:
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

    with reported_to_wandb():
        try:
            if pitch_from:
                refit(files, run, config, pitch_from, conclude)
            else:
                fit(files, run, config, afterwards=conclude)
        except CollapseError:
            if report:
                write_report(run)
            raise
    return run


def score_run(run: RunFolder, test_files: list[Path], validation: Sequence[str] | None = None) -> bool:
    """Bring scores.json up to date. Returns whether it changed. Without `validation`, the run's own score stands."""
    old = read_json(run.scores_file) if run.scores_file.exists() else {}
    tracker, scores, channel = load_model(run.path), dict(old), run.config().data.channel
    splits = {"test": test_files} if test_files else {}
    if validation is not None or "pitch_F1" not in old.get("validation", {}):
        splits["validation"] = find_labelled(old.get("validation_audio", []) if validation is None else validation)
    for split, files in splits.items():
        now = f"{content_digest(run.model_file).hexdigest()[:12]}-{scoring_hash(files, channel)}"
        audio = [str(file.absolute()) for file in files]
        if (old.get(f"{split}_hash"), old.get(f"{split}_audio")) == (now, audio):
            continue
        scores |= {f"{split}_hash": now, f"{split}_audio": audio}
        if files:
            evaluation = evaluate(tracker.predict_file, files, channel=channel)
            scores[split] = asdict(evaluation) if split == "test" else evaluation.pooled
        else:
            scores[split] = validate(tracker, read_json(run.summary_file)["power_db"])
    write_json(run.scores_file, scores)
    return scores != old


def _publish(run: RunFolder, config: Config) -> None:
    logged = wandb_run(run, config)
    import wandb

    scores = read_json(run.scores_file)
    splits = {"validation": scores["validation"], "test": scores.get("test", {}).get("pooled", {})}
    values: dict[str, Any] = {f"{split}/{name}": value for split, row in splits.items() for name, value in row.items()}
    values |= {f"figures/{path.stem}": wandb.Image(str(path)) for path in sorted(run.figures.glob("*.png"))}
    logged.log({name: value for name, value in values.items() if value is not None})


def _print_outcome(run: RunFolder, was_finished: bool, left_out: list[str]) -> None:
    summary = read_json(run.summary_file)
    warning = f", but went wrong: {fault}" if (fault := what_went_wrong(summary)) else ""
    print(f"\n{run.path} {'had finished already' if was_finished else 'is trained'}{warning}.", *left_out, sep="\n")
    if run.made_by and (changes := run.made_by.differences(Provenance.of(run.config()))):
        print(f"  Today's code would make another model: {'; '.join(changes)}. To train anew, choose another folder.")
    for finding in findings(summary, run.config()):
        print(f"  {finding.text} {finding.advice}".rstrip())
    if test := read_json(run.scores_file).get("test"):
        print(f"\n{Evaluation(**test).table()}")
    print(f"\nModel:  {run.model_file}" + (f"\nReport: {run.report_file}" if run.report_file.exists() else ""))
