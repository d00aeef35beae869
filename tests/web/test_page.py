import hashlib
import io
import re
import tarfile

import numpy as np
import pytest
from helpers import cents, notes, read_track, tone, write
from playwright.sync_api import expect

from pitchssl.audio.resampling import resampled
from pitchssl.web import runtime

pytestmark = pytest.mark.slow


def tracked(page, path):
    page.set_input_files("#file", path)
    page.get_by_text("Done:").wait_for()
    return page


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return download.value


@pytest.mark.parametrize(
    ("name", "rate", "channels", "most_cents"),
    [("bundled", 16_000, 1, 1), ("bundled-1", 16_000, 1, 1), ("bundled", 44_100, 2, 2), ("bundled", 48_000, 1, 2)],
)
def test_the_csv_is_that_of_predict(visit, cli, take, tmp_path, name, rate, channels, most_cents):
    audio = np.concatenate(list(resampled([np.r_[take.audio, tone(330, 0.5)]], 16_000, rate)))
    path = write(tmp_path / "a.wav", np.outer(audio, [1, -0.8][:channels]), rate)
    download = downloaded(tracked(visit(name), path))
    assert cli("predict", path, "--model", name)[0] == 0 and download.suggested_filename == "a.f0.csv"
    ours, theirs = read_track(tmp_path / "a.f0.csv"), read_track(download.path())
    assert ours.dtype == theirs.dtype and np.array_equal(ours["time"], theirs["time"])
    voiced = ours["voiced"] == 1
    assert voiced.sum() > 300 and (theirs["voiced"] == ours["voiced"]).mean() > 0.995
    assert (cents(theirs["frequency"], ours["frequency"])[voiced] < most_cents).mean() >= 0.995
    assert rate != 16_000 or np.abs(theirs["confidence"] - ours["confidence"]).max() < 0.02


def test_the_keyboard_plays_zooms_and_seeks(visit, tmp_path):
    page = tracked(visit(), write(tmp_path / "a.wav", notes((220, 4), (330, 4))))
    plot = page.locator("#plot")
    for key in ("End", "ArrowLeft", "ArrowLeft"):
        plot.press(key)
    expect(page.locator("#note")).to_have_text("E4")
    whole = plot.screenshot()
    plot.press("+")
    assert plot.screenshot() != whole
    plot.press("0")
    assert plot.screenshot() == whole
    page.evaluate("""() => {
        const set = AudioParam.prototype.setTargetAtTime; window.targets = [];
        AudioParam.prototype.setTargetAtTime = function (...all) { targets.push(all[0]); return set.apply(this, all); };
    }""")
    plot.press("Home")
    plot.press(" ")
    expect(page.locator("#clock")).to_have_text(re.compile(r"^0:0[1-3]"))
    plot.press(" ")
    expect(page.locator("#play")).to_have_text("Play")
    hz = [value for value in page.evaluate("targets") if value > 20]
    assert cents(np.median(hz), 220) < 5  # the tone that is heard beside the recording


def test_a_dropped_file_is_tracked_and_its_name_stays_text(visit, tmp_path):
    page, name = visit(viewport={"width": 340, "height": 640}), "<img src=x onerror=alert(1)>" + "long" * 30 + ".wav"
    drop = """([bytes, name]) => {
        const dataTransfer = new DataTransfer(); dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(drop, [list(write(tmp_path / "a.wav", tone(220)).read_bytes()), name])
    page.get_by_text("Done:").wait_for()
    assert page.inner_text("#title") == name and page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.evaluate(drop, [list(b"no audio"), name])
    expect(page.get_by_role("alert")).to_contain_text(f"cannot decode {name}")


def test_a_long_file_shows_progress_and_can_be_left(visit, tmp_path):
    page = visit()
    page.set_input_files("#file", write(tmp_path / "long.wav", np.tile(tone(220, 10), 60)))
    expect(page.locator("#progress")).to_have_attribute("value", re.compile(r"^0\.\d*[1-9]"), timeout=30_000)
    expect(page.locator("#download")).to_be_disabled()
    tracked(page, write(tmp_path / "short.wav", tone(330)))
    assert len(read_track(downloaded(page).path())) == 101


def test_the_microphone_is_a_tuner(visit):
    page = visit(permissions=["microphone"])
    page.click("#microphone")
    expect(page.locator("#note")).to_have_text("A3", timeout=30_000)
    expect(page.locator("#cents")).to_have_text(re.compile(r"^\+(1[6-9]|2[0-4]) cents"))
    page.click("#microphone")
    expect(page.locator("#tuner")).to_be_hidden()


def test_a_refused_microphone_gets_a_plain_message(visit):
    page = visit(permissions=[])
    page.click("#microphone")
    expect(page.get_by_role("alert")).to_contain_text("The microphone was refused")


def test_the_runtime_is_checked_and_then_kept(cli, served, tmp_path, monkeypatch):
    folder, address = served
    package = folder / "onnxruntime-web/-" / runtime.ARCHIVE
    monkeypatch.setenv("PITCHSSL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("npm_config_registry", address)
    status, _, errors = cli("export", "--web", tmp_path / "site")
    assert status == 1 and "npm pack" in errors and str(tmp_path / "cache") in errors

    package.parent.mkdir(parents=True)
    with tarfile.open(package, "w:gz") as tar:
        for name in runtime.FILES.values():
            tar.addfile(tarfile.TarInfo(f"package/dist/{name}"), io.BytesIO())
    status, _, errors = cli("export", "--web", tmp_path / "site")
    assert status == 1 and "SHA-256" in errors and not list(tmp_path.iterdir())

    monkeypatch.setattr(runtime, "SHA256", hashlib.sha256(package.read_bytes()).hexdigest())
    assert cli("export", "--web", tmp_path / "site")[0] == 0
    package.unlink()
    assert cli("export", "--web", tmp_path / "site")[0] == 0
    (tmp_path / "index.html").write_text("mine")
    assert cli("export", "--web", tmp_path)[0] == 1 and (tmp_path / "index.html").read_text() == "mine"
