import functools
import os

import pytest
from helpers import program, tone, write
from pages import serving

from pitchssl.cli import main

FLAGS = ["--disable-background-networking", "--disable-component-update", "--use-fake-device-for-media-stream"]
PREFERENCES = {"media.navigator.streams.fake": True, "media.navigator.permission.disabled": True}
PREFERENCES |= {"media.autoplay.default": 0, "media.cubeb.force_mock_context": True}


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A folder, and its address."""
    with serving(folder := tmp_path_factory.mktemp("served")) as address:
        yield folder, address


@pytest.fixture
def orphan(visit, served):
    """A page whose server has gone."""
    with serving(served[0]) as address:
        return visit(address=address, permissions=["microphone"])


@pytest.fixture(scope="module")
def browsers(tmp_path_factory):
    """Gives one by name. Chromium's microphone hears A3, 20 cents sharp, and Firefox's a tone of 1 kHz."""
    from playwright.sync_api import sync_playwright

    sound = write(tmp_path_factory.mktemp("microphone") / "a.wav", tone(220 * 2 ** (20 / 1200), 20, 48_000), 48_000)

    @functools.cache
    def launched(name):
        if name == "firefox":
            path = os.environ.get("FIREFOX") or program("firefox-esr")
            return playwright.firefox.launch(
                channel="moz-firefox", executable_path=path, firefox_user_prefs=PREFERENCES
            )
        path = os.environ.get("CHROMIUM") or program("chromium")
        return playwright.chromium.launch(
            executable_path=path, args=[*FLAGS, f"--use-file-for-fake-audio-capture={sound}"]
        )

    with sync_playwright() as playwright:
        yield launched


@pytest.fixture
def visit(browsers, served):
    """Opens a model's page. No test may leave an error in it, or a request to another host."""
    (folder, address), contexts, faults = served, [], []

    def open_page(model="bundled", browser="chromium", address=address, **options):
        if not (folder / model).exists():
            assert main(["export", "--web", str(folder / model), "--model", model]) == 0
        contexts.append(context := browsers(browser).new_context(**options))
        context.on("request", lambda one: one.url.removeprefix("blob:").startswith(address) or faults.append(one.url))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "console", lambda message: message.type == "error" and address == served[1] and faults.append(message.text)
        )
        page.goto(f"{address}/{model}/")
        page.get_by_text("Ready.").wait_for()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
