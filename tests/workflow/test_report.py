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
from helpers import TINY, cents, notes, read_track, tracker_of, wandb_records, write, write_take
from matplotlib.image import imread

from pitchssl.config.loading import load_config
from pitchssl.training.folder import RunFolder
from pitchssl.workflow.report.differences import add_differences
from pitchssl.workflow.report.media import Media
from pitchssl.workflow.summary import of_tracker
from pitchssl.workflow.verdict import findings, headline, pitch_fault

NAME = "<script>$x^{$ & é_STEM_01"
SHORT_ENDING = """
import sys, pitchssl.cli, pitchssl.workflow.summary, pitchssl.workflow.report.page
pitchssl.workflow.summary.ROOMS, pitchssl.workflow.report.page.RESYNTHESIS_STEPS = 1, 2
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
    assert page.index("The model agrees") < page.index("<img")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert all(url.startswith("data:") for url in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert (page.count("<img"), page.count("<audio")) == (5 + passages, 2 + 3 * passages)
    assert all(words in page for words in ("Was it worth it?", "The room, as estimated", "decay", "bleed", "noise"))
    assert "Test: MDB-stem-synth" in page and "max_epochs: 4" in page and "huber_delta" not in page
    assert "Recipe: anchored (ours, not the paper" in page and "real (not MedleyDB)" in page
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


def test_a_passage_has_the_figure_and_each_frames_weight_and_score(cli, sieve_run, tmp_path):
    run = RunFolder(shutil.copytree(sieve_run, tmp_path / "run"))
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
    ("own", "tones", "wrong"),
    [(0.99, 1, False), (0.99, 0.57, False), (0.8, 1, True), (None, 0.57, True), (None, 1, False)],
)
def test_a_run_goes_wrong_on_its_own_audio_or_else_on_the_tones(own, tones, wrong):
    summary = {"seconds": 600, "e_steps": 0, "voiced": 0.7, "own_agreement": own, "pitch_range_hz": [36, 500]}
    summary["calibration"] = {"offset_bins": 0, "agreement": tones, "chroma_agreement": tones}
    assert bool(pitch_fault(summary)) == wrong == (headline(summary, load_config("literal")) == "went wrong")


def test_ems_weights_are_scored_against_the_labels_of_training_audio(sieve_run, take):
    run = RunFolder(sieve_run)
    is_kept, is_note = run.weights(2).values > run.config().voicing.threshold, take.f0_hz > 0
    assert run.summary()["kept_of"] == pytest.approx(
        {"notes": is_kept[is_note].mean(), "rests": is_kept[~is_note].mean()}
    )
    assert any("of the notes and" in finding.text for finding in findings(run.summary(), run.config()))


@pytest.mark.parametrize("bins", [0, 36, -36, 57, -57])
@pytest.mark.slow
def test_a_model_that_is_off_by_a_partial_is_never_called_healthy(framewise, room, bins):
    networks = copy.deepcopy(framewise.networks)
    networks.pitch.head.shift(bins)
    summary = {"seconds": 600, "e_steps": 3, "weights": {"low": 0.3, "high": 0.65, "kept": 0.7}}
    summary |= {"calibration": {"offset_bins": 0, "agreement": 1, "chroma_agreement": 1}}
    summary |= of_tracker(tracker_of(networks), {room / "take.wav": 12})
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
