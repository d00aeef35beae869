"""Scores against the level of bleed, of noise and of reverberation, each added alone to labelled test audio."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import HOP_SAMPLES, SAMPLE_RATE, frame_count
from pitchssl.audio.reading import read_audio
from pitchssl.evaluation import figures
from pitchssl.evaluation.labels import reference_of
from pitchssl.scenes import rooms
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.scenes.phrases import Take
from pitchssl.scenes.signals import at_level
from pitchssl.scenes.stems import write_take
from pitchssl.studies.compare import caption_of_rows
from pitchssl.studies.held_out import with_channel
from pitchssl.studies.rows import read_rows
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import instrument_key

# In dB against the instrument while it plays.
LEVELS_DB = {"bleed": [-40, -30, -20, -10], "noise": [-30, -20, -10, 0], "reverberation": [-20, -10, 0, 10]}
METRICS = {"pitch_F1": "Pitch F1", "false_alarm": "Rests called voiced (%)", "RPA": "RPA"}
RT60_SECONDS = 0.7


def robustness(study: Study, instrument: str, file: Path) -> Table:
    tests = [one for files in study.tests([instrument]).values() for one in files]
    rows = {name: row.on(instrument) for name, row in read_rows(study, file).items()}
    caption = caption_of_rows(study, instrument) + " Generated sound is added to the test audio alone."
    stem = study.home / study.table_name(f"robustness-{instrument_key(instrument)}", file.read_bytes())
    cells = []
    with tempfile.TemporaryDirectory() as scratch:
        for number, test in enumerate(tests):
            for kind, level_db, take in _spoilt(test, number, study.config.data.channel):
                write_take(Path(scratch, f"{kind}{level_db}", f"{number}.flac"), take)
        for kind, levels_db in LEVELS_DB.items():
            files = {level: sorted(Path(scratch, f"{kind}{level}").glob("*.flac")) for level in levels_db}
            curves = {}
            for name, row in rows.items():
                facts = [row.recipe, row.restarts, row.health]
                cells += [[name, kind, str(level), *row.spreads(files[level], *METRICS), *facts] for level in levels_db]
                if row.entrants:
                    curves[name] = np.array([row.scores(some, *METRICS) for some in files.values()])
            names = [f"Level of {kind} (dB)", *list(METRICS.values())[:2]]
            figures.save(figures.robustness_figure(curves, levels_db, names, caption), Path(f"{stem}-{kind}.png"))
    print(f"Drew {stem}-bleed.png, -noise.png and -reverberation.png")
    return Table(caption, ["row", "added", "dB", *METRICS.values(), "recipe", "restarts", "runs"], cells).write(stem)


def _spoilt(file: Path, number: int, channel: Channel) -> Iterator[tuple[str, int, Take]]:
    """Each file has its own room, neighbours and noise. The instrument keeps its level, unless that would clip."""
    reference = reference_of(file, channel)
    audio = read_audio(file, channel=reference.channel)
    hz = reference.on_frames(frame_count(len(audio), SAMPLE_RATE))
    playing_rms = audio[np.repeat(hz > 0, HOP_SAMPLES)[: len(audio)]].std() if hz.any() else audio.std()
    generator = SceneGenerator(np.random.default_rng([number, 1]), seconds=0)
    response = rooms.reflections(generator.rng, RT60_SECONDS)
    neighbours = rooms.reverberant(generator.several(generator.band, 2, len(audio)), response, 0)
    added = {"bleed": neighbours, "noise": generator.noise(len(audio))}
    for kind, levels_db in LEVELS_DB.items():
        for level_db in levels_db:
            if kind in added:
                mix = audio + playing_rms * at_level(added[kind], level_db)
            else:
                mix = audio.std() * rooms.reverberant(audio, response, level_db)
            yield kind, level_db, Take(with_channel(mix / max(np.abs(mix).max(), 1), channel), hz)
