"""Fetching a file over a connection that may break."""

from http import HTTPStatus
from pathlib import Path

import requests
import urllib3
from tqdm import tqdm

from pitchssl.about import __version__

RETRIES, LONGEST_WAIT_SECONDS = 3, 600
WORTH_RETRYING = (408, 429, 500, 502, 503, 504)


def fetch(url: str, path: Path, advice: str) -> None:
    """Download, going on from whatever `path` holds already."""
    with requests.Session() as session:
        retry = _Retry(RETRIES, status_forcelist=WORTH_RETRYING, backoff_factor=2)
        for scheme in ("http://", "https://"):
            session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
        for attempts_left in range(RETRIES, -1, -1):
            try:
                return _fetch_rest(session, url, path)
            except requests.HTTPError as error:
                raise OSError(f"{error}; {advice}") from error
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                # urllib3 retries a request by itself, but not an answer that breaks off.
                if isinstance(error, requests.RequestException) or not attempts_left:
                    raise OSError(
                        f"{url}: the download failed ({error}); the same command resumes it, or {advice}"
                    ) from error


class _Retry(urllib3.Retry):
    def parse_retry_after(self, retry_after: str) -> float:
        if (seconds := super().parse_retry_after(retry_after)) > LONGEST_WAIT_SECONDS:
            raise requests.RequestException(f"the server asks to come back in {seconds / 60:.0f} minutes")
        return seconds


def _fetch_rest(session: requests.Session, url: str, path: Path) -> None:
    have = path.stat().st_size if path.exists() else 0
    headers = {"Range": f"bytes={have}-", "User-Agent": f"pitchssl/{__version__}"}  # Zenodo has refused Python's own
    with session.get(url, headers=headers | {"Accept-Encoding": "identity"}, stream=True, timeout=60) as response:
        if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # nothing is left
            return
        response.raise_for_status()
        have *= response.status_code == HTTPStatus.PARTIAL_CONTENT
        total = response.raw.length_remaining and have + response.raw.length_remaining
        bar = tqdm(desc=path.stem.lstrip("."), total=total, initial=have, unit="B", unit_scale=True, disable=None)
        with bar, path.open("ab" if have else "wb") as file:
            while block := response.raw.read1(1 << 20):
                bar.update(file.write(block))
