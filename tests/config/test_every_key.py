"""Under every recipe, changing a key changes the result, or the run names the key as having no effect.

A changed run is stopped at the first step after which its weights differ.
"""

import zlib
from dataclasses import asdict
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import thorough, write
from pitchssl.config.relevance import idle_settings

from pitchssl.config.loading import load_config
from pitchssl.config.reading import flatten
from pitchssl.config.recipes import RECIPES
from pitchssl.config.schema import Config
from pitchssl.tracker import Tracker
from pitchssl.training.errors import CollapseError
from pitchssl.training.folder import RunFolder
from pitchssl.training.starting import starting_file, starting_networks, with_model_defaults
from pitchssl.training.trainers import StopOnDivergence
from pitchssl.workflow import fitting

pytestmark = pytest.mark.slow

IDEAS = Path(__file__).parents[2] / "examples/ideas.py"
SHORT = {"trainer.max_epochs": 2, "data.batch_size": 6, "data.frames_per_epoch": 12, "voicing.steps": 2}
SHORT |= {"trainer.enable_progress_bar": False, "trainer.accelerator": "cpu"}
# Without these, so short a run labels all frames alike, or leaves no rest long enough to take noise from.
NOTES_AND_RESTS = {"literal": {"em.horizon_epochs": 40, "voicing.threshold": 0.97}, "pure": {"voicing.threshold": 0.97}}
# These choose the input, or where things go and what is logged. Each has a test of its own.
ELSEWHERE = ("recipe", "data.channel", "data.cache_dir", "data.workers", "data.validation", "wandb.mode")
CHOICES = {
    "init": ("random", "bundled-1"),
    "front_end.gamma": (0, 5),
    "network.context": ("[-1,0]",),
    "network.groups": (8,),
    "network.stride": (1, 3),
    "network.encoder": (f"{IDEAS}:Dilated",),
    "network.inputs": ("log", "compressed"),
    "data.batch_size": (4,),
    "augment.extra": (f"{IDEAS}:tilt",),
    "augment.gain": ("[0.1,0.2]",),
    "augment.snr_db": ("[0,1]",),
    "augment.noise_on": ("powers", "magnitudes"),
    "loss.alpha": (1.01,),
    "loss.cross_entropy": ("bounded", "log_softmax"),
    "loss.extra": (f"{IDEAS}:entropy",),
    "em.every_epochs": (1,),
    "em.score": (f"{IDEAS}:disagreement",),
    "em.annealing": (f"{IDEAS}:linear",),
    "em.update": (f"{IDEAS}:shrink",),
    "em.horizon_epochs": (80,),
    "em.scaling": ("robust", "minmax"),
    "em.snr_db": (0,),
    "calibration.source": ("tones", "recordings"),
    "anchors.scenes": (2, 3),
    "voicing.model": ("linear", "context"),
    "voicing.most_minutes": (0.01,),
    "voicing.gradient_clip": (1e-9,),
    "voicing.masking_db": (40,),
    "voicing.threshold": (0.97, 0.5),
    "wandb.project": ("other",),
    "wandb.entity": ("other",),
}


class DiffersError(Exception):
    pass


def other_than(key, value):
    if key in CHOICES:
        return next(choice for choice in CHOICES[key] if choice != value)
    return not value if isinstance(value, bool) else value + 1 if isinstance(value, int) else value / 2 or 0.9


@pytest.fixture
def trail_of(take, tmp_path, monkeypatch):
    """Checksums of the networks at each step, then of the track and EM weights. It raises on leaving `expected`."""
    audio = np.r_[take.audio[:88_000], np.zeros(20_000, np.float32)]
    path, folders = write(tmp_path / "a.wav", audio), count()
    monkeypatch.setattr("pitchssl.departures.watchdog.SETTLING_STEPS", 0)
    monkeypatch.setattr("pitchssl.departures.watchdog.LEAST_AGREEMENT", 2)
    monkeypatch.setattr("pitchssl.departures.watchdog.RESTARTING_SHARE", 0.5)
    monkeypatch.setattr("pitchssl.paper.calibration.LEAST_AGREEMENT", 2)  # so that there is a collapse to refuse
    monkeypatch.setattr("pitchssl.paper.voicing_module.CLIP_FRAMES", 300)
    # SOAP's rounding differs from run to run, so that any change would seem to matter.
    monkeypatch.setattr("pitchssl.adaptation.losses.SOAP", lambda *given, **_: torch.optim.Adam(*given))
    monkeypatch.setattr("pitchssl.departures.calibration.LOGIT_SCALES", (0.5,))  # an untrained network would keep 1
    for module in ("data.generated_scenes", "training.departures.anchored"):
        monkeypatch.setattr(f"pitchssl.{module}.SCENE_SECONDS", 3)

    def run(config, expected=None):
        trail = []

        def note(*arrays):
            trail.append(zlib.crc32(b"".join(np.asarray(array).tobytes() for array in arrays)))
            if expected and trail != expected[: len(trail)]:
                raise DiffersError

        def after_step(self, trainer, module, *_):
            note(*(weights.detach() for weights in module.parameters()))

        def instead_of_saving(networks, path):
            tracker = Tracker(networks)
            tracker.graph = None
            track = tracker.predict(audio[:48_000], 16_000)
            note(track.frequency, track.confidence, *map(np.load, sorted(path.parent.glob("weights/*.npy"))))
            raise StopIteration

        monkeypatch.setattr(StopOnDivergence, "on_train_batch_end", after_step)
        monkeypatch.setattr(fitting, "model_file", instead_of_saving)
        with pytest.raises(StopIteration):
            fitting.fit([path], RunFolder(tmp_path / str(next(folders))), config)
        return trail

    return run


@pytest.mark.parametrize("recipe", [name if name in ("literal", "paper") else thorough(name) for name in RECIPES])
def test_no_key_is_ignored_in_silence(recipe, trail_of):
    def config_with(changes):
        return load_config(recipe, overrides=[f"{key}={value}" for key, value in (base | changes).items()])

    own = (
        {"anchors.scenes": 2}
        if recipe == "anchored"
        else {"calibration.refuse_collapse": False, "optimizer.restarts": 0}
    )
    base = SHORT | own | NOTES_AND_RESTS.get(recipe, {})
    usual, values, idle, ignored = trail_of(config_with({})), flatten(asdict(config_with({}))), {}, []
    for key in flatten(asdict(Config())).keys() - set(ELSEWHERE):
        change = {key: other_than(key, values[key])}
        try:
            config = with_model_defaults(config_with(change))
            if any(key in line for line in idle_settings(config, starting_networks(config, starting_file(config)))):
                idle |= change
                continue
            trail_of(config, usual)
            ignored.append(key)
        except (DiffersError, CollapseError):
            pass
        except ValueError as error:
            assert key in str(error) or "init=" in str(error)  # refused, and so not ignored
    assert not ", ".join(ignored)
    for key in ("augment.gain", "voicing.pseudo_label_weight", "augment.eq_knots"):
        idle.pop(key, None)  # where idle, they still change the rounding, or which random numbers are drawn
    assert trail_of(config_with(idle)) == usual
