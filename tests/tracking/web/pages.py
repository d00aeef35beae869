import functools
import http.server
import threading
from contextlib import contextmanager

from helpers import read_track
from playwright.sync_api import expect


def tracked(page, path):
    page.set_input_files("#file", path)
    expect(page.locator("#title")).to_have_text(path.name, timeout=30_000)
    page.get_by_text("Done:").wait_for()
    return page


def downloaded(page, button="#download"):
    """The name and the bytes. They are taken from the link, since Playwright sees no download in Firefox."""
    page.evaluate("""() => {
        window.toUrl ??= URL.createObjectURL;
        URL.createObjectURL = (blob) => toUrl((window.blob = blob));
        HTMLAnchorElement.prototype.click = function () { window.saved = this.download; };
    }""")
    page.click(button)
    return page.evaluate("saved"), bytes(page.evaluate("async () => [...new Uint8Array(await blob.arrayBuffer())]"))


def table(content):
    return read_track(content.decode().splitlines())


def watch_the_microphone(page):
    page.evaluate("""() => {
        const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
        navigator.mediaDevices.getUserMedia = async (wish) => (window.stream = await open(wish));
    }""")
    return lambda: page.evaluate("stream.getTracks()[0].readyState")


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
