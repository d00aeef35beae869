"""From `literal` through `pure` to `paper`. Each row keeps the departures of those above it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pitchssl.config.reading import ConfigError
from pitchssl.config.recipes import TO_PURE, TO_SIEVE
from pitchssl.studies.compare import Row, as_overrides, caption_of, published, results_of
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import instrument_key

METRICS = ("RPA", "RCA", "pitch_F1", "cents")
FOR_ALL_ROWS = {"trainer.max_epochs", "data.frames_per_epoch", "voicing.steps"}
LANDINGS = ("flattened noise", "less invariance", "E-step noise", "frame vote", "fixed target")  # and the recipes


def rungs(study: Study) -> Iterator[tuple[str, Study]]:
    """The rows that are recipes go by those names, so that `make train` and the ladder share their runs."""
    recipe, settings = "literal", list[str]()
    yield "literal", replace(study, recipe=recipe)
    for goal, departures in (("pure", TO_PURE), ("paper", TO_SIEVE)):
        for index, (name, keys) in enumerate(departures.items(), 1):
            settings += as_overrides(keys)
            if index == len(departures):
                name, recipe, settings = f"{name} = {goal}", goal, []
            yield f"+ {name}", replace(study, recipe=recipe, overrides=(*settings, *study.overrides))


def ladder(study: Study, instrument: str, seeds: Sequence[int], every_step: bool = False) -> Table:
    for key in study.config.given & {key for keys in (TO_PURE | TO_SIEVE).values() for key in keys} - FOR_ALL_ROWS:
        raise ConfigError(f"{key} is one of the ladder's own steps, and cannot be set for all of them")
    passed_over = set() if every_step else {f"+ {name}" for name in TO_PURE | TO_SIEVE if name not in LANDINGS}
    rows = [Row(name, rung, instrument) for name, rung in rungs(study) if name not in passed_over]
    caption = caption_of(study, instrument, seeds) + " A row has all the departures up to the one that it names."
    stem = study.folder / f"ladder-{instrument_key(instrument)}-on-{study.test_corpus.name}"
    return published(results_of(rows, seeds), METRICS, caption, stem, "step")
