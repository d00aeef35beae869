"""What the page does when a visitor does the unexpected."""

import re
import shutil

import numpy as np
import pytest
from helpers import notes, tone, write
from pages import serving, tracked
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

SLOW_DECODING = """() => {
    const { decodeAudioData } = BaseAudioContext.prototype;
    const released = new Promise((resolve) => { window.release = resolve; });
    BaseAudioContext.prototype.decodeAudioData = async function (bytes) {
        if (this.sampleRate === window.slowRate) await released;
        return decodeAudioData.call(this, bytes);
    };
}"""


def test_it_plays_at_once_and_without_the_file(visit, tmp_path):
    page = visit()
    page.evaluate(SLOW_DECODING)
    page.evaluate("window.slowRate = 44100")
    tracked(page, path := write(tmp_path / "a.wav", tone(220, 5)))
    path.unlink()
    page.click("#play")
    expect(page.locator("#clock")).to_have_text(re.compile(r"^0:0(0\.[3-9]|[1-4])"))
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.parametrize("is_listening", [False, True])
def test_the_microphones_button_does_not_drop_a_file_that_is_decoding(visit, tmp_path, is_listening):
    page = visit(permissions=["microphone"])
    if is_listening:
        page.click("#microphone")
        page.get_by_text("Listening.").wait_for()
    page.evaluate(SLOW_DECODING)
    page.evaluate("window.slowRate = 16000")
    page.set_input_files("#file", write(tmp_path / "a.wav", tone(220)))
    page.click("#microphone", force=True)
    page.evaluate("release()")
    page.get_by_text("Done:").wait_for()
    expect(page.locator("#microphone")).to_be_enabled()


def test_play_brings_the_cursor_into_view_and_only_a_plain_click_on_the_plot_seeks(visit, tmp_path):
    def time_in_the_middle():
        plot.hover(position={"x": 601, "y": 100})
        plot.hover(position={"x": 600, "y": 100})
        page.evaluate("new Promise(requestAnimationFrame)")
        return float(page.inner_text("#hint").split()[0][2:])

    page = tracked(visit(), write(tmp_path / "a.wav", tone(220, 20)))
    plot = page.locator("#plot")
    page.locator("#position").fill("1")
    plot.click(position={"x": 20, "y": 100})
    plot.click(position={"x": 600, "y": 100}, button="right")
    expect(page.locator("#clock")).to_have_text(re.compile(r"^0:01\.0"))
    plot.press("+")
    plot.press("+")
    plot.hover()
    page.mouse.wheel(3000, 0)
    assert time_in_the_middle() > 10
    page.click("#play")
    assert time_in_the_middle() < 10


def test_on_a_phone_the_buttons_line_up_and_a_legend_names_the_bars(visit, tmp_path):
    page = tracked(visit(viewport={"width": 390, "height": 800}), write(tmp_path / "a.wav", notes((220, 1), (330, 1))))
    expect(page.locator("#legend")).to_contain_text("notes")
    boxes = [button.bounding_box() for button in page.locator(".tools button").all()]
    assert np.ptp([box["width"] for box in boxes]) < 1 and len({box["y"] for box in boxes}) == 2


def test_an_empty_file_and_a_waiting_microphone_are_named(visit, tmp_path):
    page = visit()
    (tmp_path / "a.wav").touch()
    page.set_input_files("#file", tmp_path / "a.wav")
    expect(page.get_by_role("alert")).to_have_text("a.wav is empty.")
    page.evaluate("navigator.mediaDevices.getUserMedia = () => new Promise(() => {}); 0")
    page.click("#microphone")
    expect(page.locator("#opening")).to_contain_text("Waiting for the microphone")


def test_a_missing_worker_is_named(visit, served, tmp_path):
    visit()
    shutil.copytree(served[0] / "bundled", tmp_path / "bundled", ignore=shutil.ignore_patterns("worker.js", "runtime"))
    with serving(tmp_path) as address:
        page = visit(address=address)
        page.set_input_files("#file", write(tmp_path / "a.wav", tone(220)))
        expect(page.get_by_role("alert")).to_contain_text("The server has no worker.js")
