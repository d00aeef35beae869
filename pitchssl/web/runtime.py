"""onnxruntime-web, from its npm package: fetched once, checked against its hash, and kept."""

import hashlib
import http.client
import io
import os
import tarfile
import urllib.request
from pathlib import Path

from pitchssl.audio.files import cache_root, write_bytes

VERSION = "1.31.1"
SHA256 = "bdccdb9fbb9ab537247c0c734e9b1d2b1b338b4f2a09faa58f0dc1cfa27c312c"
ARCHIVE = f"onnxruntime-web-{VERSION}.tgz"
MOST_BYTES = 100 << 20
# Some servers do not know .mjs for JavaScript.
FILES = {"ort.js": "ort.wasm.bundle.min.mjs", "ort.wasm": "ort-wasm-simd-threaded.wasm"}


def runtime_files() -> dict[str, bytes]:
    path = cache_root() / ARCHIVE
    archive = path.read_bytes() if path.is_file() and path.stat().st_size < MOST_BYTES else b""
    if hashlib.sha256(archive).hexdigest() != SHA256:
        write_bytes(path, archive := _fetched(path))
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        members = {name: tar.extractfile(f"package/dist/{source}") for name, source in FILES.items()}
        return {name: member.read() for name, member in members.items() if member}


def _fetched(path: Path) -> bytes:
    """From the registry that npm's own variable names, or else the public one."""
    registry = os.environ.get("npm_config_registry") or os.environ.get("NPM_CONFIG_REGISTRY")  # noqa: SIM112
    url = f"{(registry or 'https://registry.npmjs.org').rstrip('/')}/onnxruntime-web/-/{ARCHIVE}"
    advice = f"Offline, run `npm pack onnxruntime-web@{VERSION}` on another machine, and copy the file to {path}"
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            archive: bytes = response.read(MOST_BYTES)
    except (OSError, http.client.HTTPException) as error:
        raise OSError(f"{url}: the page needs this package, and it could not be fetched ({error}). {advice}") from error
    if (found := hashlib.sha256(archive).hexdigest()) != SHA256:
        raise ValueError(f"{url}: its SHA-256 is {found}, not {SHA256}, so it was discarded. {advice}")
    return archive
