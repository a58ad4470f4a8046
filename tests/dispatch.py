"""Watches what a GPU would have to launch and move, with no GPU."""

import importlib
import re
from contextlib import ExitStack
from unittest import mock

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchvqa
from torchvqa.backends.operation import KERNELS
from torchvqa.ops import memo

# From the documentation of `torch.use_deterministic_algorithms`.
NONDETERMINISTIC = re.compile(
    r"_?(avg_pool3d|adaptive_(avg|max)_pool[23]d|upsample_(bi|tri)?(linear|cubic)\dd(_aa)?|reflection_pad\dd"
    r"|grid_sampler_\dd)_backward|put_?|histc|bincount|median|max_unpool\dd"
)


class Recorder(TorchDispatchMode):
    """Keeps the names of the operations that ran."""

    def __init__(self):
        super().__init__()
        self.names = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.names.append(function.__name__.partition(".")[0])
        return function(*args, **kwargs or {})


class LikeMPS(TorchDispatchMode):
    """Makes the meta device refuse float64, and copies that do not wait for their source."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        for tensor in tree_leaves(result):
            if isinstance(tensor, Tensor) and tensor.is_meta:
                assert tensor.dtype not in (torch.float64, torch.complex128), function
                assert not (kwargs or {}).get("non_blocking"), function
        return result


class _Counter(TorchDispatchMode):
    """A kernel on a GPU counts as all that its back end launches, scratch included."""

    operations = bytes_moved = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.__name__.partition(".")[0]
        if function.namespace == "torchvqa" and args[0].is_cuda:
            with self:
                return next(each for each in KERNELS if each.name == name).function(args[0].device)(*args)
        result = function(*args, **kwargs or {})
        if not function.is_view and "view" not in name and name not in ("new_empty", "device"):
            self.count(args, result)
        return result

    def count(self, *arguments, **_):
        self.operations += 1
        tensors = [leaf for leaf in tree_leaves(arguments) if isinstance(leaf, Tensor)]
        self.bytes_moved += sum(_stored(tensor) * tensor.element_size() for tensor in tensors)


def _stored(tensor):
    """Elements, without those that an expanded or unfolded view repeats."""
    return min(tensor.numel(), tensor.untyped_storage().nbytes() // tensor.element_size())


def count_operations(function):
    with _Counter() as counter:
        function()
    return counter


def chunk_cost(metric):
    """(launches, bytes moved a luma pixel) of a metric on eight 4:2:0 frames of 1080p, on fake CUDA."""

    modules = {
        importlib.import_module(kernel.function(torch.device("cuda")).__module__)
        for kernel in KERNELS
        if "cuda" in kernel.back_ends
    }
    from torchvqa.backends.cuda import strips, sums

    sizes, counter = [(1080, 1920), (540, 960), (540, 960)], _Counter()
    with ExitStack() as stack:
        for module in [each for each in (strips, sums, *modules) if hasattr(each, "launch")]:
            stack.enter_context(mock.patch.object(module, "launch", counter.count))
        # What is made once is kept, though it is fake, and dropped afterwards.
        stack.enter_context(mock.patch.dict(memo._kept, clear=True))
        stack.enter_context(mock.patch("torch.compiler.is_dynamo_compiling", return_value=True))
        stack.enter_context(FakeTensorMode(allow_non_fake_inputs=True))
        x, y = (
            torchvqa.Video(*[torch.empty(8, *size, dtype=torch.uint8, device="cuda") for size in sizes])
            for _ in "xy"
        )
        second = torch.empty(1, 8, 68, 120, device="cuda") if "errors" in metric.accepts else y
        metric(x, second)
        with counter:
            metric(x, second)
    return counter.operations, round(counter.bytes_moved / x.y.numel())
