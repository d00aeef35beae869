import functools
import http.server
import os
import threading

import pytest
from helpers import program, tone, write

from pitchssl.cli import main

FLAGS = ["--disable-background-networking", "--disable-component-update", "--use-fake-device-for-media-stream"]


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A folder, and its address."""
    folder = tmp_path_factory.mktemp("served")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Its microphone hears A3, 20 cents sharp."""
    from playwright.sync_api import sync_playwright

    path = os.environ.get("CHROMIUM") or program("chromium")
    sound = write(tmp_path_factory.mktemp("microphone") / "a.wav", tone(220 * 2 ** (20 / 1200), 20, 48_000), 48_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[*FLAGS, f"--use-file-for-fake-audio-capture={sound}"]
        )


@pytest.fixture
def visit(browser, served):
    """Opens a model's page. No test may leave an error in it, or a request to another host."""
    (folder, address), contexts, faults = served, [], []

    def open_page(model="bundled", **options):
        if not (folder / model).exists():
            assert main(["export", "--web", str(folder / model), "--model", model]) == 0
        contexts.append(context := browser.new_context(**options))
        context.on("request", lambda one: one.url.removeprefix("blob:").startswith(address) or faults.append(one.url))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.goto(f"{address}/{model}/")
        page.get_by_text("Ready.").wait_for()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
