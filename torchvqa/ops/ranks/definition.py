"""Statistics of order, without a whole sort."""

import torch
from torch import Tensor

from torchvqa.backends.operation import with_kernels


def upper_median(values: Tensor, dim: int) -> Tensor:
    """The middle value, or the larger of two. `Tensor.median` is refused as nondeterministic on CUDA."""
    return values.topk((values.shape[dim] + 1) // 2, dim=dim, sorted=False).values.amin(dim)


@with_kernels(lambda draw: (draw.pair()[0].flatten(1), draw.shape[1] * draw.shape[2] // 16, False), samples=1)
def extreme_mean(values: Tensor, count: int, largest: bool) -> Tensor:
    """The mean of the `count` largest or smallest along the last dimension; NaN if any value is."""
    sign = 1 if largest else -1  # `topk` takes NaN as the largest value, so asking for the largest keeps it
    return sign * torch.topk(sign * values, count, sorted=False).values.mean(-1)
