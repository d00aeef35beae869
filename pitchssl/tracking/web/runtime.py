"""onnxruntime-web, from its npm package: fetched once, checked against its hash, and kept."""

import hashlib
import os
import tarfile
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from pitchssl.files import cache_root, write_bytes

VERSION = "1.31.1"
SHA256 = "bdccdb9fbb9ab537247c0c734e9b1d2b1b338b4f2a09faa58f0dc1cfa27c312c"
ARCHIVE = f"onnxruntime-web-{VERSION}.tgz"
# In pages of 64 KB. The runtime reserves 4 GB of shared memory, which iPhones refuse; the tracker needs a sixteenth.
MEMORY_LIMITS = (b"maximum:65536", b"maximum:4096")
# Some servers do not know .mjs for JavaScript.
FILES = {"ort.js": "ort.wasm.bundle.min.mjs", "ort.wasm": "ort-wasm-simd-threaded.wasm"}


def runtime_files() -> dict[str, bytes]:
    with tarfile.open(_archive()) as tar:
        members = {name: tar.extractfile(f"package/dist/{source}") for name, source in FILES.items()}
        files = {name: member.read() for name, member in members.items() if member}
    return files | {"ort.js": files["ort.js"].replace(*MEMORY_LIMITS)}


def _archive() -> Path:
    """From the registry that npm's own variable names, or else the public one."""
    kept = cache_root() / ARCHIVE
    if kept.exists() and hashlib.sha256(kept.read_bytes()).hexdigest() == SHA256:
        return kept
    registry = os.environ.get("npm_config_registry") or os.environ.get("NPM_CONFIG_REGISTRY")  # noqa: SIM112
    url = f"{(registry or 'https://registry.npmjs.org').rstrip('/')}/onnxruntime-web/-/{ARCHIVE}"
    advice = f"run `npm pack onnxruntime-web@{VERSION}` elsewhere, and copy the file to {kept}"
    try:
        with urlopen(url, timeout=60) as response:
            content = response.read()
    except (OSError, HTTPException) as error:
        raise OSError(f"{url}: the download failed ({error}); {advice}") from error
    if hashlib.sha256(content).hexdigest() != SHA256:
        raise ValueError(f"{url}: its SHA-256 is not {SHA256}, so it was discarded; {advice}")
    write_bytes(kept, content)
    return kept
