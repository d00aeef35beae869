"""Each release's modules, constants, functions, classes and arguments, as listed in released/COMMIT/names.txt.

A line is a module and its names. An argument that ends in = has a default.
"""

import importlib
import inspect
from pathlib import Path

import pytest

# Inner parts of the first release that the second had already replaced. docs/formats.md lists them.
REPLACED = """
    Networks.observe Networks.observe_whole Networks.read Networks.to_hz Pipeline PitchNetwork.example_levels
    FrameAnalysis FrameAnalysis.forward compile_graph analyse_frames Stream.rows Voicing.describe LinearVoicing.forward
    ContextVoicing.describe ContextVoicing.forward CQT.sliding Family Sliding Imitator of_tracker check_reusable adopt
    Stage.studio Stage.reverberant Stage.bleed AnchorModule AnchorModule.training_step AnchorModule.configure_optimizers
    anchor_batch build teach_beginnings fit_voicing RunFolder.has_audio_of RunFolder.check_is_free_for RunFolder.claimed
    Stages Stages.of Stages.anchors Stages.pitch_trainer Stages.fit_pitch Stages.fit_voicing Stages.blend_with_start
    Stages.pseudo_labels
"""


def faults_of(module, word):
    path, is_callable, arguments = word.rstrip(")").partition("(")
    found = module
    for name in path.split("."):
        if not hasattr(found, name):
            return [] if name in getattr(found, "__dataclass_fields__", ()) else ["is gone"]
        owner, found = found, getattr(found, name)
    if not is_callable:
        return []
    old = list(filter(None, arguments.partition("*")[0].split(",")))
    new = list(inspect.signature(found).parameters.values())
    new = new[1:] if new and new[0].name == "self" and inspect.isclass(owner) else new
    if any(one.kind is one.VAR_KEYWORD for one in new):
        new = [one for one in new if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
        old = old[: len(new)]
    renamed = getattr(found.__init__ if inspect.isclass(found) else found, "old_arguments", {})
    old_names = [renamed.get(name.rstrip("="), name.rstrip("=")) for name in old]
    required = {one.name for one in new if one.default is one.empty and one.kind is not one.VAR_POSITIONAL}
    required -= {name for name, word in zip(old_names, old, strict=True) if not word.endswith("=")}
    if [one.name for one in new][: len(old)] != old_names:
        return [f"takes {[one.name for one in new]}"]
    return [f"needs {sorted(required)}"] if required else []


@pytest.mark.parametrize("commit", ["01b3d65", "b62b716", "91d2ef7"])
def test_every_released_name_is_there_with_its_arguments(commit):
    faults = []
    for line in Path(__file__).with_name("released").joinpath(commit, "names.txt").read_text().splitlines():
        name, *words = line.split()
        try:
            module = importlib.import_module(name)
        except ImportError:
            faults.append(f"{name} is gone")
            continue
        words = [word for word in words if commit != "01b3d65" or word.partition("(")[0] not in REPLACED.split()]
        faults += [f"{name} {word} {fault}" for word in words for fault in faults_of(module, word)]
    assert not faults, "\n".join(faults)
