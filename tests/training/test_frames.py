from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import tone, write

from pitchssl.networks.cqt import CQT
from pitchssl.networks.settings import FrontEndSettings
from pitchssl.training import cache
from pitchssl.training.frames import FrameStore


def test_frames_have_stable_indices_and_are_those_of_prediction(framewise, tmp_path):
    takes = [tone(220, 3), tone(330, 4)]
    files = [write(tmp_path / f"{index}.wav", audio, subtype="FLOAT") for index, audio in enumerate(takes)]
    store = FrameStore.of(files, framewise.networks.cqt)
    expected = torch.cat([framewise.networks.cqt(torch.from_numpy(audio)[None])[0] for audio in takes])
    indices = np.random.default_rng(0).permutation(301 + 401)
    assert len(store) == len(indices)
    assert (store.levels(indices) - expected[indices])[expected[indices] > -90].abs().max() < 0.1
    at_the_join = store.patches(np.array([300, 301]), torch.tensor([-1, 0, 1])).amax(2)
    assert (at_the_join == -160).tolist() == [[False, False, True], [True, False, False]]


def test_the_key_is_content_and_settings(framewise, tmp_path):
    def key(name, hz, cqt=framewise.networks.cqt):
        return cache.cached_frames(write(tmp_path / name, tone(hz)), cqt, tmp_path).key

    assert key("a.wav", 220) == key("b.wav", 220)
    assert len({key("a.wav", 220), key("a.wav", 221), key("a.wav", 220, CQT(FrontEndSettings(gamma=9)))}) == 3


@pytest.mark.parametrize("suffix", [".f16", ".json"])
@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:20] + b"zz" + data[22:]])
def test_a_damaged_entry_is_rebuilt(framewise, tmp_path, suffix, damage):
    audio = write(tmp_path / "a.wav", tone(220))
    entry = cache.cached_frames(audio, framewise.networks.cqt, tmp_path)
    path = entry.frames_file.with_suffix(suffix)
    intact = path.read_bytes()
    path.write_bytes(damage(intact))
    assert cache.cached_frames(audio, framewise.networks.cqt, tmp_path) == entry and path.read_bytes() == intact


def test_what_is_derived_from_the_frames_is_kept_until_it_is_damaged(framewise, tmp_path):
    files, blocks = [write(tmp_path / f"{hz}.wav", tone(hz, 3)) for hz in (220, 330)], []
    store = FrameStore.of(files, framewise.networks.cqt, str(tmp_path))

    def peak_bins():
        return store.derived("peak", lambda block: blocks.append(block) or store.levels(block).argmax(1), 200)

    assert peak_bins()[[150, 450]].tolist() == peak_bins()[[150, 450]].tolist() == [108, 129] and len(blocks) == 4
    (kept := next(tmp_path.glob("*.npz"))).write_bytes(kept.read_bytes().replace(bytes(4), b"\1\0\0\0"))
    assert peak_bins()[[150, 450]].tolist() == [108, 129] and len(blocks) == 6


def test_runs_that_share_the_cache_build_it_once(framewise, tmp_path, monkeypatch):
    audio, builds, build = write(tmp_path / "a.wav", tone(220, 5)), [], cache._build
    monkeypatch.setattr(cache, "_build", lambda *args: builds.append(args) or build(*args))
    with ThreadPoolExecutor(4) as pool:
        entries = set(pool.map(lambda _: cache.cached_frames(audio, framewise.networks.cqt, tmp_path), range(4)))
    assert len(builds) == len(entries) == 1
