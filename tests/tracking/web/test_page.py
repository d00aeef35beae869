import hashlib
import io
import re
import tarfile

import mido
import numpy as np
import pytest
from helpers import cents, ffmpeg, notes, read_track, sung, thorough, tone, write
from pages import downloaded, table, tracked, watch_the_microphone
from playwright.sync_api import expect
from scipy.signal import correlate

from pitchssl.audio.resampling import resampled
from pitchssl.tracking.web import runtime

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("browser", "name", "rate", "channels", "most_cents"),
    [
        ("chromium", "bundled", 16_000, 1, 1),
        thorough("chromium", "bundled-1", 16_000, 1, 1),
        ("chromium", "bundled", 44_100, 2, 2),
        thorough("chromium", "bundled", 48_000, 1, 2),
        ("firefox", "bundled", 44_100, 2, 2),
    ],
)
def test_the_csv_is_that_of_predict(visit, cli, take, tmp_path, browser, name, rate, channels, most_cents):
    audio = np.concatenate(list(resampled([np.r_[take.audio, tone(330, 0.5)]], 16_000, rate)))
    path = write(tmp_path / "a.wav", np.outer(audio, [1, -0.8][:channels]), rate)
    saved_as, content = downloaded(tracked(visit(name, browser), path))
    assert cli("predict", path, "--model", name)[0] == 0 and saved_as == "a.f0.csv"
    ours, theirs = read_track(tmp_path / "a.f0.csv"), table(content)
    assert ours.dtype == theirs.dtype and np.array_equal(ours["time"], theirs["time"])
    voiced = ours["voiced"] == 1
    assert voiced.sum() > 300 and (theirs["voiced"] == ours["voiced"]).mean() > 0.995
    assert (cents(theirs["frequency"], ours["frequency"])[voiced] < most_cents).mean() >= 0.995
    assert rate != 16_000 or np.abs(theirs["confidence"] - ours["confidence"]).max() < 0.02


@pytest.mark.parametrize("browser", ["chromium", "firefox"])
def test_the_notes_and_the_midi_file_are_those_of_predict(visit, cli, take, tmp_path, browser):
    slide = sung(np.interp(np.arange(24_000), [8000, 14_000], [60.3, 64.3]))
    path = write(tmp_path / "a.wav", np.r_[take.audio, slide, np.zeros(2000), tone(330, 0.5)])
    page = tracked(visit(browser=browser), path)
    assert cli("predict", path, "--format=notes,mid")[0] == 0
    ours, theirs = read_track(tmp_path / "a.notes.csv"), table(downloaded(page, "#download-notes")[1])
    assert len(ours) == len(theirs) > 10
    for name in ("start", "end", "frequency", "midi", "velocity"):
        assert theirs[name] == pytest.approx(ours[name], rel=1e-4)
    with_ours = (tmp_path / "a.notes.mid").read_bytes(), downloaded(page, "#download-midi")[1]
    ours, theirs = ([*mido.MidiFile(file=io.BytesIO(one))] for one in with_ours)
    assert [one.copy(time=0) for one in theirs if one.type != "pitchwheel"] == [
        one.copy(time=0) for one in ours if one.type != "pitchwheel"
    ]
    assert np.abs(bend_curve(theirs) - bend_curve(ours)).mean() < 2


def bend_curve(messages):
    times = np.cumsum([one.time for one in messages])
    bends = [(time, one.pitch) for time, one in zip(times, messages, strict=True) if one.type == "pitchwheel"]
    return np.interp(np.arange(0, 14, 0.01), *zip(*bends, strict=True))


# Each time that the page moves its cursor, this notes the samples that have just been played.
LISTEN = """() => {
    const { connect } = AudioBufferSourceNode.prototype;
    AudioBufferSourceNode.prototype.connect = function (target) {
        connect.call(this, (window.ear = new AnalyserNode(this.context, { fftSize: 8192 })));
        return connect.call(this, target);
    };
    const { get, set } = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value");
    window.heard = [];
    Object.defineProperty(document.querySelector("#position"), "value", { get, set(cursor) {
        set.call(this, cursor);
        if (!window.ear || cursor < 14.3 || heard.length === 5) return;
        const samples = new Float32Array(8192);
        ear.getFloatTimeDomainData(samples);
        heard.push([[...samples], ear.context.sampleRate, Number(cursor) + ear.context.outputLatency]);
    } });
}"""


@pytest.mark.parametrize("name", ["vbr.mp3", *map(thorough, ["a.m4a", "a.opus", "a.flac"])])
def test_what_is_heard_after_a_seek_is_what_lies_under_the_cursor(visit, tmp_path, name):
    noise = np.random.default_rng(0).normal(0, 0.1, 24 * 16_000)
    source = np.r_[np.zeros(12 * 16_000), noise[: 12 * 16_000]]  # a VBR file spends its bytes on the second half
    ffmpeg("-i", write(tmp_path / "a.wav", source), "-ar", 48_000, *["-q:a", 2] * ("mp3" in name), tmp_path / name)
    page = tracked(visit(), tmp_path / name)
    page.evaluate(LISTEN)
    page.click("#play")
    page.locator("#position").fill("14")
    page.wait_for_function("() => heard.length === 5")
    lags = []
    for samples, rate, cursor in page.evaluate("heard"):
        heard = np.concatenate(list(resampled([np.float32(samples)], rate, 16_000)))
        lags.append((correlate(source, heard, "valid").argmax() + len(heard)) / 16_000 - cursor)
    assert abs(np.median(lags)) < 0.03


@pytest.mark.parametrize("browser", ["chromium", "firefox"])
def test_the_readout_and_the_hint_give_the_csvs_frame(visit, tmp_path, browser):
    page = tracked(visit(browser=browser), write(tmp_path / "a.wav", sung(np.repeat([57, 60] * 10, 1600))))
    hz = table(downloaded(page)[1])["frequency"]
    for frame in (52, 62, 133):
        page.locator("#position").fill(str(frame / 100))
        expect(page.locator("#note")).to_have_text("C4" if frame // 10 % 2 else "A3")
        assert float(page.inner_text("#hz").split()[0]) == pytest.approx(hz[frame], abs=0.051)
    page.locator("#plot").hover(position={"x": 300, "y": 100})
    expect(page.locator("#hint")).to_contain_text("cents")
    time, *_, shown = page.inner_text("#hint").split(" · ")
    assert float(shown.split()[0]) == pytest.approx(hz[round(100 * float(time[2:]))], abs=0.051)


def test_a_cut_file_gets_a_warning_and_a_wrong_one_loses_nothing(visit, tmp_path):
    (path := write(tmp_path / "a.wav", tone(220, 4))).write_bytes(path.read_bytes()[:64_044])
    page = tracked(visit(), path)
    expect(page.get_by_role("alert")).to_contain_text("promises more sound than its 2.0 s")
    page.set_input_files("#file", __file__)
    expect(page.get_by_role("alert")).to_contain_text("cannot decode")
    assert page.inner_text("#title") == "a.wav" and len(table(downloaded(page)[1])) == 201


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
    assert len(table(downloaded(page)[1])) == 101


def test_firefox_listens_to_the_microphone(visit):
    page = visit(browser="firefox")
    page.click("#microphone")
    expect(page.locator("#note")).to_have_text("B5", timeout=30_000)


def test_the_microphone_is_a_tuner(visit):
    state = watch_the_microphone(page := visit(permissions=["microphone"]))
    page.click("#microphone")
    expect(page.locator("#note")).to_have_text("A3", timeout=30_000)
    expect(page.locator("#cents")).to_have_text(re.compile(r"^\+(1[6-9]|2[0-4]) cents"))
    page.click("#microphone")
    expect(page.locator("#tuner")).to_be_hidden()
    assert state() == "ended"


def test_a_lost_microphone_is_named(visit):
    state = watch_the_microphone(page := visit(permissions=["microphone"]))
    page.click("#microphone")
    page.get_by_text("Listening.").wait_for()
    page.evaluate("stream.getTracks()[0].dispatchEvent(new Event('ended'))")  # as when it is unplugged
    expect(page.get_by_role("alert")).to_contain_text("The microphone has gone")
    assert state() == "ended" and page.inner_text("#microphone") == "Use the microphone"


def test_a_missing_microphone_is_named(visit):
    page = visit(permissions=["microphone"])
    page.evaluate("""() => {
        const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
        navigator.mediaDevices.getUserMedia = () => open({ audio: { deviceId: { exact: "none" } } });
    }""")
    page.click("#microphone")
    expect(page.get_by_role("alert")).to_contain_text("No microphone could be opened")


def test_a_server_that_has_gone_is_named_and_the_microphone_is_released(orphan, tmp_path):
    state = watch_the_microphone(orphan)
    orphan.click("#microphone")
    expect(orphan.get_by_role("alert")).to_contain_text("server cannot be reached")
    assert state() == "ended"
    orphan.set_input_files("#file", write(tmp_path / "a.wav", tone(220)))
    expect(orphan.get_by_role("alert")).to_contain_text("server cannot be reached")


def test_the_runtime_asks_for_no_more_memory_than_a_phone_gives():
    assert max(map(int, re.findall(rb"maximum:(\d+),shared", runtime.runtime_files()["ort.js"]))) == 4096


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
    assert status == 1 and "SHA-256" in errors and not [path for path in tmp_path.rglob("*") if path.is_file()]

    monkeypatch.setattr(runtime, "SHA256", hashlib.sha256(package.read_bytes()).hexdigest())
    assert cli("export", "--web", tmp_path / "site")[0] == 0
    package.unlink()
    assert cli("export", "--web", tmp_path / "site")[0] == 0
    (tmp_path / "index.html").write_text("mine")
    assert cli("export", "--web", tmp_path)[0] == 1 and (tmp_path / "index.html").read_text() == "mine"
