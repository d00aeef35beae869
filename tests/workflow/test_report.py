import base64
import copy
import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import TINY, cents, notes, read_track, wandb_records, write, write_take
from matplotlib.image import imread
from pitchssl.workflow.report.summary import of_tracker
from pitchssl.workflow.report.verdict import findings, what_went_wrong

from pitchssl.config.loading import load_config
from pitchssl.tracker import Tracker
from pitchssl.training.folder import RunFolder
from pitchssl.workflow.report.differences import add_differences
from pitchssl.workflow.report.media import Media

NAME = "<script>$x^{$ & é_STEM_01"
SHORT_ENDING = """
import sys, pitchssl.cli, pitchssl.evaluation.scoring, pitchssl.workflow.report.page
pitchssl.evaluation.scoring.VALIDATION_SCENES, pitchssl.workflow.report.page.RESYNTHESIS_STEPS = 1, 2
sys.exit(pitchssl.cli.main())
"""


@pytest.fixture(scope="module")
def reported(tmp_path_factory, take):
    """A run on an awkwardly named stem with a synthetic twin, logged to wandb offline."""
    folder = tmp_path_factory.mktemp("report")
    write(folder / f"real/{NAME}.wav", take.audio)
    write_take(folder / f"synthetic/{NAME}.RESYN.wav", take)
    command = [sys.executable, "-c", SHORT_ENDING, "train", "real", "--out", "run", *TINY, "wandb.mode=offline"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(folder))
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        for _ in range(2):
            subprocess.run([*command, "--test", "synthetic"], cwd=folder, check=True, stdin=subprocess.DEVNULL)
    return folder


def test_the_report_is_whole_escaped_and_offline(reported):
    page = (reported / "run/report.html").read_text("utf-8")
    passages = page.count("they differ on")
    assert page.index("On your audio, the model agrees") < page.index("<img")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert all(url.startswith("data:") for url in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert (page.count("<img"), page.count("<audio")) == (5 + passages, 2 + 3 * passages)
    assert all(words in page for words in ("Was it worth it?", "The room, as estimated", "decay", "bleed", "noise"))
    assert "Labelled audio" in page and "max_epochs: 4" in page
    figures = {path.stem for path in (reported / "run/figures").glob("*.pdf")}
    assert figures >= {"track", "weights", "resynthesis", "stems", "curves"}


def test_wandb_gets_everything_under_one_id(reported):
    attempts = sorted(reported.glob("run/wandb/offline-run-*/run-*.wandb"))
    assert len(attempts) == 2 and attempts[0].name == attempts[1].name
    assert all({"loss/anchor", "em/lambda"} <= keys for keys, _ in wandb_records(reported))  # sync keeps only one
    logged = attempts[0].read_bytes()
    keys = "loss/anchor loss/voicing em/lambda em/weights validation/OA test/RPA figures/track"
    assert [key for key in [*keys.split(), "horizon_epochs"] if key.encode() not in logged] == []


def test_the_report_is_written_again_without_the_audio(cli, reported, tmp_path):
    shutil.copytree(reported / "run", tmp_path / "run", ignore=shutil.ignore_patterns("wandb", "report.html"))
    record = tmp_path / "run/run.json"
    record.write_text(record.read_text().replace("/real/", "/moved/"))
    assert cli("report", tmp_path / "run")[0] == 0
    assert "audio could not be read" in (tmp_path / "run/report.html").read_text("utf-8")
    assert "not a run folder" in cli("report", tmp_path)[2]


def test_a_passage_has_the_figure_and_each_frames_weight_and_score(cli, paper_run, tmp_path):
    run = RunFolder(shutil.copytree(paper_run, tmp_path / "run"))
    assert cli("report", run.path, "--passage", "take.wav:2-4.5")[0] == 0
    rows = read_track(run.figures / "passage-take-2-4.5.csv")
    assert rows["time"][[0, -1]].tolist() == [2, 4.5] and imread(run.figures / "passage-take-2-4.5.png").std() > 0.1
    assert rows["weight"] == pytest.approx(run.weights(2).values[200:451], abs=1e-4)
    assert rows["score"] == pytest.approx(np.load(run.frame_scores_file)[200:451], abs=1e-4)
    for wrong, said in (("take.wav:13-14", "12 s"), ("other.wav:1-2", "take.wav"), ("take.wav", "take.wav:10-20")):
        status, _, errors = cli("report", run.path, "--passage", wrong)
        assert status == 1 and said in errors


def test_the_verdict_gives_advice_only_when_something_is_off():
    summary = {"seconds": 600, "e_steps": 3, "voiced": 0.7, "own_agreement": 0.99, "pitch_range_hz": [65.4, 440]}
    summary["calibration"] = {"offset_bins": 0, "agreement": 1, "chroma_agreement": 1}
    healthy = findings(summary | {"weights": {"low": 0.3, "high": 0.65, "kept": 0.7}}, load_config())
    assert not any(finding.advice for finding in healthy) and "C2 (65 Hz) to A4 (440 Hz)" in healthy[-1].text
    doubtful = findings(summary | {"weights": {"low": 0.3, "high": 0.1, "kept": 0.2}}, load_config())
    assert [bool(finding.advice) for finding in doubtful] == [False, False, True, True, False]
    deaf = findings(summary | {"voiced": 0.03, "weights": {"low": 0.3, "high": 0.65, "kept": 0.33}}, load_config())
    assert [finding.text for finding in deaf if finding.advice] == ["EM kept 33% of the audio as clearly pitched."]
    unchecked = findings(
        summary | {"own_agreement": None, "weights": {"low": 0.3, "high": 0.65, "kept": 0.7}}, load_config()
    )
    assert unchecked[0].advice


@pytest.mark.parametrize(
    ("at_calibration", "finished", "wrong"),
    [(0.99, 0.99, False), (0.3, 0.3, True), (0.7, 0.7, True), (None, 0.3, True)],
)
def test_the_verdict_says_that_a_run_went_wrong_whenever_a_study_would(at_calibration, finished, wrong):
    summary = {"seconds": 600, "e_steps": 0, "voiced": 0.7, "own_agreement": finished, "pitch_range_hz": [65.4, 440]}
    summary["calibration"] = {"offset_bins": 0, "agreement": 1, "chroma_agreement": 1, "own_agreement": at_calibration}
    assert bool(what_went_wrong(summary)) == wrong
    assert findings(summary, load_config())[0].text.startswith("This run went wrong") == wrong


@pytest.mark.parametrize(("own", "wrong"), [(0.99, False), (0.8, True), (None, True)])
def test_a_model_that_misses_tones_has_not_collapsed_if_it_is_right_on_its_own_audio(own, wrong):
    summary = {"seconds": 600, "e_steps": 0, "voiced": 0.7, "own_agreement": own, "pitch_range_hz": [36, 500]}
    summary["calibration"] = {"offset_bins": 0, "agreement": 0.57, "chroma_agreement": 0.57}
    assert ("collapsed" in what_went_wrong(summary)) == wrong
    assert any("Expect errors in other registers" in one.advice for one in findings(summary, load_config()))


@pytest.mark.parametrize("bins", [0, 36, -36, 57, -57])
@pytest.mark.slow
def test_a_model_that_is_off_by_a_partial_is_never_called_healthy(framewise, room, bins):
    networks = copy.deepcopy(framewise.networks)
    networks.pitch.head.shift(bins)
    summary = {"seconds": 600, "e_steps": 3, "weights": {"low": 0.3, "high": 0.65, "kept": 0.7}}
    summary |= {"calibration": {"offset_bins": 0, "agreement": 1, "chroma_agreement": 1}}
    summary |= of_tracker(Tracker(networks), {room / "take.wav": 12})
    assert any(finding.advice for finding in findings(summary, load_config())) == bool(bins)


def test_the_passages_are_where_the_models_differ(model, tmp_path):
    class Deaf:
        def predict(self, audio, rate):
            return model.predict(audio, rate, fmax=400)

    path, media = write(tmp_path / "a.wav", notes((220, 9), (660, 3), (220, 8))), Media(tmp_path)
    share, passages = add_differences(media, Deaf(), model, {path: 20}, None)
    assert share == pytest.approx(0.15, abs=0.01) and 7.9 <= passages[0].start_seconds <= 9.1
    heard = {}
    for name in ("before", "after"):
        sound = soundfile.read(io.BytesIO(base64.b64decode(media.urls[f"difference-1-{name}"].partition(",")[2])))[0]
        heard[name] = model.predict(sound, 16_000)
    assert not heard["before"].voiced[200] and cents(heard["after"].frequency[200], 660) < 10
