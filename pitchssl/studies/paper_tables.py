"""The paper's three tables: clips and durations, the 5x5 matrix, and Medley or MDB -> MDB."""

import hashlib
from pathlib import Path

import numpy as np

from pitchssl.audio.grid import FRAME_RATE, near_sound
from pitchssl.audio.loudness import usual_db
from pitchssl.audio.reading import AudioFile
from pitchssl.evaluation import figures
from pitchssl.evaluation.scoring import evaluate
from pitchssl.networks.cqt import SILENCE_DB, SILENT_POWER
from pitchssl.studies.study import Study, remarks_on
from pitchssl.studies.tables import Table
from pitchssl.tracker import load_model
from pitchssl.training.corpora import INSTRUMENTS, CorpusError, Medley, song_of
from pitchssl.training.folder import RunFolder
from pitchssl.workflow import train

NAMES = [instrument.replace("_", " ") for instrument in INSTRUMENTS]
HELD_OUT_EVERY = 5  # songs
PLAYING_UNDER_DB = 20


def clips_table(study: Study) -> Table:
    splits = {"train": study.corpus.train_files, "test": study.test_corpus.test_files}
    sides = [[np.array([*map(_seconds, files(one))]) for one in INSTRUMENTS] for files in splits.values()]
    rows = []
    for name, *both in zip([*NAMES, "total"], *([*side, np.vstack(side)] for side in sides), strict=True):
        whole = [(str(len(clips)), f"{clips[:, 0].sum():.2f}", f"{clips[:, 0].mean():.2f}") for clips in both]
        rows.append([name, *whole[0], *whole[1], *(f"{clips[:, 1].sum():.2f}" for clips in both)])
    header = [f"{split} {column}" for split in splits for column in ("clips", "total (s)", "mean (s)")]
    caption = f"Train: {study.corpus.describe('train')}. Test: {study.test_corpus.describe('test')}. A stem plays "
    caption += f"while it is within {PLAYING_UNDER_DB} dB of its usual level, and in gaps of up to a second."
    return Table(caption, ["instrument", *header, *(f"{split} playing (s)" for split in splits)], rows)


def cross_instrument(study: Study) -> Table:
    """Train whichever of the five models is missing, and score each on all five instruments."""
    tests = [study.test_corpus.test_files(instrument) for instrument in INSTRUMENTS]
    runs = [study.finished(name) for name in INSTRUMENTS]
    scores = np.array([[_accuracies(run, files) for run in runs] for files in tests])
    rpa, rca = scores[..., 0], scores[..., 1]
    source = (
        f"Trained on {study.corpus.describe('train')}, tested on {study.test_corpus.describe('test')}; {study.caption}."
    ) + remarks_on(dict(zip(NAMES, runs, strict=True)))
    table = Table(
        f"{source} Columns were trained on and rows tested on. Mean RPA {rpa.mean():.2f}, mean RCA {rca.mean():.2f}.",
        ["tested on", *(f"{name} {metric}" for name in NAMES for metric in ("RPA", "RCA"))],
        [[name, *(f"{value:.2f}" for value in row.flat)] for name, row in zip(NAMES, scores, strict=True)],
    )
    stem = study.folder / f"matrix-on-{study.test_corpus.name}-seed{study.config.seed}"
    table.write(stem)
    figures.save(figures.heat_maps({"RPA": rpa, "RCA": rca}, NAMES, source), Path(f"{stem}.png"))
    print(f"Wrote {stem}.csv, .md, .tex and .png")
    return table


def cross_corpus(study: Study, protocols: list[str]) -> Table:
    """One model on all five instruments, for each training set and protocol."""
    if not isinstance(study.corpus, Medley):
        raise CorpusError(f"{study.corpus.root}: this table needs MedleyDB and MDB-stem-synth, not a plain corpus")
    study.require_one_process()
    medley = [file for instrument in INSTRUMENTS for file in study.corpus.train_files(instrument)]
    mdb = [file for instrument in INSTRUMENTS for file in study.corpus.test_files(instrument)]
    rows, runs = [], {}
    for protocol in protocols:
        held_out = held_out_songs(mdb) if protocol == "song" else set()
        test = [file for file in mdb if song_of(file) in held_out] or mdb
        for name, files in (("Medley", medley), ("MDB", mdb)):
            kept = [file for file in files if song_of(file) not in held_out]
            run = train(kept, study.run(f"all_{name}_{protocol}", kept).path, study.config, report=study.report)
            runs[f"{name}, {protocol}"] = run
            split = "split by song" if held_out else "paper's (test stems are not held out)"
            rows.append(
                [
                    f"{name} → MDB",
                    split,
                    str(len(kept)),
                    str(len(test)),
                    *(f"{value:.2f}" for value in _accuracies(run, test)),
                ]
            )
    header = ["train → test", "protocol", "train clips", "test clips", "RPA", "RCA"]
    table = Table(
        f"{study.corpus.describe('train')} and MDB-stem-synth; {study.caption}.{remarks_on(runs)}", header, rows
    )
    table.write(study.folder / f"cross-corpus-{'-'.join(protocols)}-seed{study.config.seed}")
    return table


def held_out_songs(stems: list[Path]) -> set[str]:
    """A fixed fifth of the songs, whatever the seed."""
    songs = sorted(set(map(song_of, stems)), key=lambda song: hashlib.sha256(song.encode()).digest())
    return set(songs[::HELD_OUT_EVERY])


def _accuracies(run: RunFolder, files: list[Path]) -> list[float]:
    pooled = evaluate(load_model(run.path).predict_file, files).pooled
    return [np.nan if (value := pooled[metric]) is None else value for metric in ("RPA", "RCA")]


def _seconds(path: Path) -> tuple[float, float]:
    """The whole time, and the playing time."""
    count, powers = 0, []
    for block in (file := AudioFile(path)).blocks():
        count += len(block)
        powers.append(np.add.reduceat(np.square(block), range(0, len(block), file.sample_rate // FRAME_RATE)))
    levels_db = 10 * np.log10(np.concatenate(powers) + SILENT_POWER)
    is_playing = near_sound(levels_db > max(usual_db(levels_db) - PLAYING_UNDER_DB, SILENCE_DB + 1))
    return count / file.sample_rate, is_playing.mean() * count / file.sample_rate
