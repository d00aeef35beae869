"""The page hears what `predict` hears, and names it alike."""

import numpy as np
import pytest
from helpers import cents, ffmpeg, notes, read_track, thorough, tone, write
from pages import downloaded, table, tracked
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

TUNE = notes((0, 0.3), (220, 0.5), (0, 0.2), (330, 0.5), (0, 0.3))
OTHER = notes((147, 0.6), (0, 0.9), (392, 0.3))


def both_notes(page, cli, path):
    assert cli("predict", path, "--format=notes")[0] == 0
    return read_track(path.with_suffix(".notes.csv")), table(downloaded(tracked(page, path), "#download-notes")[1])


def test_channels_are_mixed_as_predict_mixes_them(visit, cli, tmp_path):
    page, silence = visit(), 0 * TUNE
    mixes = {
        "one empty": [silence, TUNE],
        "centre": [silence, silence, TUNE, silence, silence, silence],
        "inverted": [0.01 + TUNE / 50, 0.01 - TUNE / 50],
        "different": [TUNE, 0.3 * OTHER],
    }
    for name, channels in mixes.items():
        ours, theirs = both_notes(page, cli, write(tmp_path / f"{name}.wav", np.stack(channels, 1), subtype="FLOAT"))
        assert len(ours) >= 2 and theirs["velocity"].tolist() == ours["velocity"].tolist(), name
        assert cents(theirs["frequency"], ours["frequency"]).max() < 1, name


def test_a_player_who_is_flat_gets_one_name_and_the_tuning_is_shown(visit, cli, tmp_path):
    keys = [56.62, 58.62, 60.62, 56.42, 61.62]
    path = write(tmp_path / "a.wav", notes(*((440 * 2 ** ((key - 69) / 12), 0.5) for key in keys)))
    ours, theirs = both_notes(page := visit(), cli, path)
    assert ours["midi"].tolist() == theirs["midi"].tolist() == [57, 59, 61, 57, 62]
    page.locator("#position").fill("1.75")
    expect(page.locator("#note")).to_have_text("A3")
    expect(page.locator("#status")).to_contain_text("A4 = 429.")


@pytest.mark.parametrize(
    ("browser", "name", "late"),
    [
        *(("chromium", "a.mp4", late) for late in (0, 0.18)),
        ("chromium", "a.webm", 2),
        thorough("chromium", "a.mov", 2),
        thorough("firefox", "a.webm", 0.18),
    ],
)
def test_a_videos_times_are_those_of_predict(visit, cli, tmp_path, browser, name, late):
    picture = ["-f", "lavfi", "-i", "color=size=32x32:rate=10:duration=5"]  # it outlasts the sound
    ffmpeg(*picture, "-itsoffset", late, "-i", write(tmp_path / "sound.wav", TUNE), tmp_path / name)
    ours, theirs = both_notes(page := visit(browser=browser), cli, tmp_path / name)
    assert theirs["start"] == pytest.approx(ours["start"], abs=0.021) and ours["start"][0] == pytest.approx(
        0.3 + late, abs=0.03
    )
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.thorough
def test_a_recording_of_several_windows_is_revised_as_predict_revises_it(visit, cli, take, tmp_path):
    path = write(tmp_path / "a.wav", np.r_[np.tile(take.audio, 11), tone(330)])
    page = visit()
    page.set_default_timeout(120_000)
    theirs = table(downloaded(tracked(page, path))[1])
    assert cli("predict", path)[0] == 0
    assert np.abs(theirs["confidence"] - read_track(tmp_path / "a.f0.csv")["confidence"]).max() < 0.02
