import hashlib
import io
import tarfile
import threading
import time
from dataclasses import replace
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from pitchssl.studies.download import SOURCES, install
from pitchssl.training.corpora import CorpusError

NOISE = np.random.default_rng(0).bytes(50_000)
STEMS = {"MDB-stem-synth/audio_stems/a.wav": NOISE, "MDB-stem-synth/audio_stems/._a.wav": b"", "._MDB": b""}


def archive(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.agents.append(self.headers["User-Agent"])
        if self.server.refusals:
            code, retry_after = self.server.refusals.pop(0)
            self.send_response(code)
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.end_headers()
            return
        start = int(self.headers["Range"][6:-1]) * self.server.ranges
        self.server.starts.append(start)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(self.server.body) - start))
        self.end_headers()
        self.wfile.write(self.server.body[start:][: self.server.most_bytes])

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:

        def offer(members, source=SOURCES[1]):
            server.body = archive(members)
            url = f"http://127.0.0.1:{server.server_port}/"
            return replace(source, url=url, checksum=hashlib.md5(server.body).hexdigest())

        server.offer, server.starts, server.ranges, server.most_bytes = offer, [], True, None
        server.agents, server.refusals, server.waits = [], [], []
        monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=server.waits.append, time=time.time))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_broken_download_resumes(server, tmp_path):
    source, server.most_bytes = server.offer(STEMS), 10_000
    with pytest.raises(OSError, match="resumes"):
        install(source, tmp_path)
    assert not (tmp_path / "MDB-stem-synth").exists()
    install(source, tmp_path)
    install(source, tmp_path)
    assert server.starts == list(range(0, 50_001, 10_000))
    assert [path.read_bytes() for path in (tmp_path / "MDB-stem-synth/audio_stems").iterdir()] == [NOISE]


def test_retries_wait_longer_each_time_and_as_long_as_asked(server, tmp_path):
    server.refusals = [(429, "30"), (502, ""), (503, formatdate(time.time() + 100, usegmt=True))]
    install(server.offer(STEMS), tmp_path)
    assert server.waits == pytest.approx([30, 4, 100], rel=0.2)
    assert {agent.partition("/")[0] for agent in server.agents} == {"pitchssl"}


@pytest.mark.parametrize(("refusal", "message"), [((404, ""), "404.*by hand"), ((429, "7200"), "in 120 minutes")])
def test_a_lasting_refusal_is_not_retried(server, tmp_path, refusal, message):
    server.refusals = [refusal]
    with pytest.raises(OSError, match=message) as error:
        install(server.offer(STEMS), tmp_path)
    assert len(server.agents) == 1 and ("resumes" in str(error.value)) == (refusal[0] == 429)


def test_a_server_without_ranges_starts_again(server, tmp_path):
    server.ranges = False
    (tmp_path / ".MDB-stem-synth.download").write_bytes(b"an earlier part")
    install(server.offer(STEMS), tmp_path)
    assert (tmp_path / "MDB-stem-synth/audio_stems/a.wav").read_bytes() == NOISE


def test_a_wrong_checksum_installs_nothing(server, tmp_path):
    with pytest.raises(CorpusError, match="checksum"):
        install(replace(server.offer(STEMS), checksum="0" * 32), tmp_path)
    assert [path for path in tmp_path.iterdir() if path.suffix != ".lock"] == []


def test_an_archive_cannot_write_outside_its_folder(server, tmp_path):
    with pytest.raises(CorpusError, match="outside"):
        install(server.offer({"../../escaped.wav": b"x"}), tmp_path / "data")
    assert not list(tmp_path.rglob("escaped.wav"))


def test_metadata_is_picked_out_and_checked_by_its_facts(server, tmp_path):
    members = {
        "repo/medleydb/data/Metadata/A_B_METADATA.yaml": b"has_bleed: 'no'\nstems: {S01: {instrument: cello}}",
        "repo/medleydb/resources/tracklist_v1.txt": b"A_B\n",
        "repo/setup.py": b"",
    }
    facts = hashlib.sha256(b'[["A_B", 1, ["cello"], false]]').hexdigest()
    install(replace(server.offer(members, SOURCES[0]), checksum=facts), tmp_path)
    names = {path.name for path in (tmp_path / "MedleyDB-metadata").rglob("*.*")}
    assert names == {"A_B_METADATA.yaml", "tracklist_v1.txt"}
