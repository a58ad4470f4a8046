"""Worst-percentile pooling."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats
from torchvqa.backends.cpu.launch import Loops

_loops = Loops(__package__)
_MOST_IN_DOUBT = 1 << 15  # values that are copied to finish the search


def extreme_mean(values: Tensor, count: int, largest: bool) -> Tensor:
    means, sign = new_floats(*values.shape[:-1]), -1.0 if largest else 1.0
    dense, spare = values.float().contiguous(), Scratch(_MOST_IN_DOUBT)
    _loops.extreme_mean(means.numel(), dense, values.shape[-1], count, sign, means, spare)
    return means
