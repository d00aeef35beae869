"""Sub-bin pitch needs all 32 bits, whatever the program around us has chosen. Its choices stay as they are."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only


class WithoutTF32(TorchFunctionMode):
    """cuDNN's flag for TF32 belongs to the whole process. So its operations run in 64 bits, in this thread alone."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function not in (torch.conv1d, torch.conv2d, torch.gru):
            return function(*args, **kwargs or {})
        result = function(*tree_map_only(Tensor, Tensor.double, args), **kwargs or {})
        return tree_map_only(Tensor, Tensor.float, result)


@contextmanager
def full_precision(like: Tensor) -> Iterator[None]:
    """Suspends mixed precision and TF32, whose 8 and 10 bits are too few."""
    with ExitStack() as stack:
        if torch.amp.is_autocast_available(like.device.type):
            stack.enter_context(torch.autocast(like.device.type, enabled=False))
        if like.is_cuda:
            stack.enter_context(WithoutTF32())
        yield


@contextmanager
def usual_defaults() -> Iterator[None]:
    """New tensors are float32 on the CPU. Lightning's `init_module` changes both defaults."""
    dtype = torch.get_default_dtype()
    with ExitStack() as stack:
        if dtype != torch.float32:
            stack.callback(torch.set_default_dtype, dtype)
            torch.set_default_dtype(torch.float32)
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        yield
