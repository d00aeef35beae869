import numpy as np
import pytest
import yaml
from helpers import tone, write, write_take

from pitchssl.scenes.generator import rehearsal
from pitchssl.training.corpora import INSTRUMENTS

TRAIN_COUNTS, TEST_COUNTS = (9, 13, 17, 63, 27), (8, 11, 14, 58, 14)


def add_track(root, track, instrument, bleed, version, synthetic):
    audio = np.concatenate([tone(110 + len(track) * 7, 0.2), np.zeros(1600)])
    folder = root / "MedleyDB" / ("Audio" if version == 1 else "V2") / track
    mix = write(folder / f"{track}_MIX.wav", audio)
    for name in ("STEMS/{}_STEM_01.wav", "STEMS/{}_STEM_02.wav", "RAW/{}_RAW_01_01.wav"):
        (path := folder / f"{track}_{name.format(track)}").parent.mkdir(exist_ok=True)
        path.hardlink_to(mix)
    stems = {"S01": {"instrument": instrument}, "S02": {"instrument": "violin section"}}
    (root / f"MedleyDB-metadata/{track}_METADATA.yaml").write_text(yaml.dump({"has_bleed": bleed, "stems": stems}))
    with (root / f"MedleyDB-metadata/tracklist_v{version}.txt").open("a") as tracklist:
        print(track, file=tracklist)
    if synthetic:
        write(root / f"MDB-stem-synth/audio_stems/{track}_STEM_01.RESYN.wav", audio)
        (root / f"MDB-stem-synth/audio_stems/._{track}_STEM_01.RESYN.wav").write_text("fork")
        labels = f"0,{110 + len(track) * 7}\n0.1,{110 + len(track) * 7}\n0.25,0\n"
        (root / f"MDB-stem-synth/annotation_stems/{track}_STEM_01.RESYN.csv").write_text(labels)


@pytest.fixture(scope="session")
def medley(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    for folder in ("MedleyDB-metadata", "MDB-stem-synth/annotation_stems"):
        (root / folder).mkdir(parents=True)
    for instrument, train, test in zip(INSTRUMENTS, TRAIN_COUNTS, TEST_COUNTS, strict=True):
        for index in range(train):
            bleed = "yes" if index < 2 else "no"
            add_track(root, f"{instrument}_Song{index}", instrument.replace("_", " "), bleed, 1, index < test)
    add_track(root, "Later_Song", ["cello"], "no", 2, False)
    add_track(root, "Other_Song", "bass clarinet", "no", 1, True)
    return root


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    root = tmp_path_factory.mktemp("my corpus")
    for index, instrument in enumerate(INSTRUMENTS):
        write(root / "train" / instrument / "a.flac", rehearsal(0, 8, index).audio)
        write_take(root / "test" / instrument / "b.flac", rehearsal(1, 3, index))
    return root
