"""Watches what a GPU would have to launch and move, with no GPU."""

import re
import sys
from contextlib import ExitStack, contextmanager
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
# These read a solver's status on the host.
WAITING = ("_linalg_eigh", "linalg_eig", "_linalg_eigvals", "_linalg_svd", "_linalg_check_errors")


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


class _InsideKernels(TorchDispatchMode):
    """Sees each operation, and for a kernel on a GPU all that its back end does."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.__name__.partition(".")[0]
        if function.namespace == "torchvqa" and args[0].is_cuda:
            with self:
                return next(each for each in KERNELS if each.name == name).function(args[0].device)(*args)
        result = function(*args, **kwargs or {})
        self.see(function, name, args, result)
        return result


class HostTraffic(_InsideKernels):
    """Keeps the operations that copy between the host and a device, or wait for the device."""

    def __init__(self):
        super().__init__()
        self.names = []

    def see(self, function, name, arguments, result):
        tensors = [leaf for leaf in tree_leaves((arguments, result)) if isinstance(leaf, Tensor)]
        # A single number on the host is an argument of the launch, unless it is copied.
        on_host = [each for each in tensors if each.is_cpu and (each.dim() or "copy" in name or name == "to")]
        needs_values = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(function.tags)
        is_wait = needs_values and (
            name != "index" or any(each.dtype == torch.bool for each in tensors[1:-1])
        )
        is_wait = is_wait or name in WAITING
        if any(not each.is_cpu for each in tensors) and (on_host or is_wait or name.startswith("lift_fresh")):
            self.names.append(name)


class _Counter(_InsideKernels):
    """Scratch is counted too."""

    operations = bytes_moved = 0

    def see(self, function, name, arguments, result):
        if not function.is_view and "view" not in name and name not in ("new_empty", "device"):
            self.count(arguments, result)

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


@contextmanager
def on_fake_cuda(launch):
    """Inside, tensors can be on a CUDA device that is not there, and `launch` stands in for a kernel's."""
    from torchvqa.backends.cuda.launch import launch as real

    for kernel in KERNELS:
        if "cuda" in kernel.back_ends:
            kernel.function(torch.device("cuda"))
    ours = [
        module for name, module in sys.modules.items() if name.startswith("torchvqa.") and ".cuda" in name
    ]
    with ExitStack() as stack:
        for module in [each for each in ours if vars(each).get("launch") is real]:
            stack.enter_context(mock.patch.object(module, "launch", launch))
        # What is made once is kept, though it is fake, and dropped afterwards.
        stack.enter_context(mock.patch.dict(memo._kept, clear=True))
        stack.enter_context(mock.patch.object(memo, "_is_faking", return_value=False))
        stack.enter_context(FakeTensorMode(allow_non_fake_inputs=True))
        yield


def chunk_cost(metric):
    """(launches, bytes moved a luma pixel) of a metric on eight 4:2:0 frames of 1080p, on fake CUDA."""
    sizes, counter = [(1080, 1920), (540, 960), (540, 960)], _Counter()
    with on_fake_cuda(counter.count):
        x, y = (
            torchvqa.Video(*[torch.empty(8, *size, dtype=torch.uint8, device="cuda") for size in sizes])
            for _ in "xy"
        )
        second = torch.empty(1, 8, 68, 120, device="cuda") if "errors" in metric.accepts else y
        metric(x, second)
        counter.operations = counter.bytes_moved = 0
        with counter:
            metric(x, second)
    return counter.operations, round(counter.bytes_moved / x.y.numel())
