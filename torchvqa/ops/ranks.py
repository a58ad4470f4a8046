"""Statistics of order, without a whole sort."""

import torch
from torch import Tensor

from torchvqa.ops.fusion import is_plain


def upper_median(values: Tensor, dim: int) -> Tensor:
    """The middle value, or the larger of two. `Tensor.median` is refused as nondeterministic on CUDA."""
    return values.topk((values.shape[dim] + 1) // 2, dim=dim, sorted=False).values.amin(dim)


def extreme_mean(values: Tensor, count: int, largest: bool) -> Tensor:
    """The mean of the `count` largest or smallest along the last dimension; NaN if any value is."""
    # Both selections take NaN as the largest value, so asking for the largest keeps it.
    sign = 1 if largest else -1
    signed = sign * values
    if not is_plain(values) or type(values) is not Tensor:
        return sign * torch.topk(signed, count, sorted=False).values.mean(-1)
    signed.numpy().partition(-count)  # NumPy vectorises this, and `topk` does not
    return sign * signed.narrow(-1, -count, count).mean(-1)
