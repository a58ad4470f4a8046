"""Counts what a GPU would have to launch and move."""

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchvqa


class _Counter(TorchDispatchMode):
    operations = bytes_moved = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if not function.is_view and "view" not in function.__name__:
            self.operations += 1
            tensors = [leaf for leaf in tree_leaves((args, result)) if isinstance(leaf, Tensor)]
            self.bytes_moved += sum(_stored(tensor) * tensor.element_size() for tensor in tensors)
        return result


def _stored(tensor):
    """Elements, without those that an expanded or unfolded view repeats."""
    return min(tensor.numel(), tensor.untyped_storage().nbytes() // tensor.element_size())


def count_operations(function):
    with _Counter() as counter:
        function()
    return counter


def chunk_cost(name):
    """(operations, bytes moved for each luma pixel) of a metric on eight 4:2:0 frames of 1080p."""
    sizes, metric = [(1080, 1920), (540, 960), (540, 960)], torchvqa.create(name)
    x, y = (
        torchvqa.Video(*[torch.empty(8, *size, dtype=torch.uint8, device="meta") for size in sizes])
        for _ in "xy"
    )
    second = y if metric.needs_reference else torch.empty(1, 8, 68, 120, device="meta")
    metric(x, second)  # loads what is loaded once
    counter = count_operations(lambda: metric(x, second))
    return counter.operations, round(counter.bytes_moved / x.y.numel())
