"""What a GPU would be asked to do in one M-step, and for one chunk of an E-step. It is counted on the CPU.

An operation is one that computes, and so would launch a kernel. A copy brings a tensor from the host, and a read takes
a value back to it.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from pitchssl import framework as ssl
from pitchssl.audio.reading import encode
from pitchssl.paper.e_step import GPU_CHUNK_FRAMES, chunk_scores
from pitchssl.scenes.generator import rehearsal


class Counting(TorchDispatchMode):
    """The meta device stands for the GPU. It has no values, so any read raises an error, which is counted instead."""

    def __init__(self) -> None:
        super().__init__()
        self.counts = Counter(operations=0, copies=0, reads=0)

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        is_on_device = any(getattr(one, "is_meta", False) for one in tree_leaves(args))
        if is_on_device and function is torch.ops.aten._local_scalar_dense.default:
            self.counts["reads"] += 1
            return 0
        result = function(*args, **kwargs or {})
        if getattr(tree_leaves(result)[0], "is_meta", False) and not function.is_view:
            is_copy = function is torch.ops.aten._to_copy.default and not is_on_device
            self.counts["copies" if is_copy else "operations"] += 1
        return result


def operations(recipe: str) -> dict[str, Counter[str]]:
    config = ssl.load_config(recipe)
    module, counts = ssl.PitchModule(config=config).to("meta"), {}
    with tempfile.TemporaryDirectory() as folder:
        (audio := Path(folder, "take.wav")).write_bytes(encode(np.tile(rehearsal(seed=0, seconds=7).audio, 6)))
        store = ssl.FrameStore.of([audio], ssl.CQT(ssl.load_config("pure").front_end), folder, progress=False)
        batch = module.parts.batches(store, module.network.offsets(), config)(np.random.default_rng(0))
        steps = {
            "M-step": lambda: sum(
                module.loss_terms({key: one.to("meta") for key, one in batch.items()}, 0).values()
            ).backward(),
            "E-step": lambda: chunk_scores(module, store, range(GPU_CHUNK_FRAMES), 0),
        }
        for name, step in steps.items():
            step()  # the first fills the tables that later ones read
            with Counting() as counting:
                step()
            counts[name] = counting.counts
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipes", nargs="*", default=["literal", "pure", "sieve"])
    for recipe in parser.parse_args().recipes:
        for name, counts in operations(recipe).items():
            print(f"{recipe}, {name}:", ", ".join(f"{count} {what}" for what, count in counts.items()))
