"""The paper's three tables: clips and durations, the 5x5 matrix, and Medley or MDB -> MDB."""

import hashlib
from pathlib import Path

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, near_sound
from pitchssl.audio.loudness import usual_db
from pitchssl.audio.reading import AudioFile
from pitchssl.evaluation import figures
from pitchssl.networks.cqt import SILENCE_DB, SILENT_POWER
from pitchssl.scenes.stems import INSTRUMENTS
from pitchssl.studies.compare import details_of
from pitchssl.studies.rows import Row
from pitchssl.studies.study import Study
from pitchssl.studies.tables import Table
from pitchssl.training.corpora import CorpusError, Medley, song_of

NAMES = [instrument.replace("_", " ") for instrument in INSTRUMENTS]
METRICS = ("RPA", "RCA")
PROTOCOLS = {"paper": "paper's (test stems are not held out)", "song": "split by song"}
HELD_OUT_EVERY = 5  # songs
PLAYING_UNDER_DB = 20


def clips_table(study: Study) -> Table:
    test_data = study.test_data[0]
    splits = {"train": study.corpus.train_files, "test": test_data.test_files}
    sides = [[np.array([*map(_seconds, files(one))]) for one in INSTRUMENTS] for files in splits.values()]
    rows = []
    for name, *both in zip([*NAMES, "total"], *([*side, np.vstack(side)] for side in sides), strict=True):
        whole = [(str(len(clips)), f"{clips[:, 0].sum():.2f}", f"{clips[:, 0].mean():.2f}") for clips in both]
        rows.append([name, *whole[0], *whole[1], *(f"{clips[:, 1].sum():.2f}" for clips in both)])
    header = [f"{split} {column}" for split in splits for column in ("clips", "total (s)", "mean (s)")]
    caption = f"Train: {study.corpus.describe('train')}. Test: {test_data.describe('test')}. A stem plays "
    caption += f"while it is within {PLAYING_UNDER_DB} dB of its usual level, and in gaps of up to a second."
    return Table(caption, ["instrument", *header, *(f"{split} playing (s)" for split in splits)], rows)


def matrix_stem(study: Study) -> Path:
    return study.folder / study.table_name("matrix")


def cross_instrument(study: Study) -> Table:
    """Train whichever of the models is missing, and score each on all five instruments."""
    tests = study.tests(list(INSTRUMENTS))
    models = {name: Row(study).on(instrument) for name, instrument in zip(NAMES, INSTRUMENTS, strict=True)}
    for name in (name for name, row in models.items() if not row.runs):
        raise CorpusError(f"no {name} model could be trained: {models[name].failures[-1]}")
    rows = [
        [name, *(spread for model in models.values() for spread in model.spreads(files, *METRICS, digits=2))]
        for name, files in tests.items()
    ]
    means = np.array([[model.scores(files, *METRICS).mean(1) for model in models.values()] for files in tests.values()])
    restarts = ", ".join(f"{name} {model.restarts}" for name, model in models.items())
    faults = "".join(f" {name}: {model.health}." for name, model in models.items() if model.health)
    source = f"{study.caption('The cross-instrument matrix')} Restarts: {restarts}.{faults}"
    mean = "Mean RPA {:.2f}, mean RCA {:.2f}.".format(*means.mean(axis=(0, 1)))
    header = ["tested on", *(f"{name} {metric}" for name in NAMES for metric in METRICS)]
    figure = figures.heat_maps(dict(zip(METRICS, means.transpose(2, 0, 1), strict=True)), NAMES, list(tests), source)
    table = Table(f"{source} Columns were trained on and rows tested on. {mean}", header, rows)
    return table.write(matrix_stem(study), figure)


def cross_corpus(study: Study, protocols: list[str]) -> Table:
    """One model on all five instruments, for each training set and protocol."""
    recorded = [file for instrument in INSTRUMENTS for file in study.corpus.train_files(instrument)]
    labelled = [file for files in study.tests(list(INSTRUMENTS)).values() for file in files]
    names = ("Medley", "MDB") if is_medleydb(study) else ("train", "test")
    rows, cells = [], []
    for protocol in protocols:
        held_out = held_out_songs(labelled) if protocol == "song" else set()
        test = [file for file in labelled if song_of(file) in held_out] or labelled
        for name, files in zip(names, (recorded, labelled), strict=True):
            kept = [file for file in files if song_of(file) not in held_out]
            row = Row(study).trained(f"all_{name}_{protocol}", kept, [])
            facts = [f"{name} → {names[1]}", PROTOCOLS[protocol], str(len(kept)), str(len(test))]
            cells.append([*facts, *row.spreads(test, *METRICS, digits=2), row.restarts, row.health])
            rows.append(row)
    header = ["train → test", "protocol", "train clips", "test clips", *METRICS, "restarts", "runs"]
    table = Table(study.caption("One model for all five instruments"), header, cells, details_of(rows))
    return table.write(study.folder / study.table_name(f"cross-corpus-{'-'.join(protocols)}"))


def is_medleydb(study: Study) -> bool:
    return all(isinstance(data, Medley) for data in (study.corpus, *study.test_data))


def held_out_songs(stems: list[Path]) -> set[str]:
    """A fixed fifth of the songs, whatever the seed."""
    songs = sorted(set(map(song_of, stems)), key=lambda song: hashlib.sha256(song.encode()).digest())
    return set(songs[::HELD_OUT_EVERY])


def _seconds(path: Path) -> tuple[float, float]:
    """The whole time, and the playing time."""
    count, powers = 0, []
    for block in (file := AudioFile(path)).blocks():
        count += len(block)
        powers.append(np.add.reduceat(np.square(block), range(0, len(block), file.sample_rate // FRAME_RATE)))
    levels_db = 10 * np.log10(np.concatenate(powers) + SILENT_POWER)
    is_playing = near_sound(levels_db > max(usual_db(levels_db) - PLAYING_UNDER_DB, SILENCE_DB + 1))
    return count / file.sample_rate, is_playing.mean() * count / file.sample_rate
