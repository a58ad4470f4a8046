"""Runs a video's last, shorter chunk through the kernels compiled for the others.

In a kernel's tensors the frames are the first dimension longer than one, and no frame's result depends on
a later frame. So the last frame can be repeated, and the extra results dropped.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.scoring.kernel_cache import Compiled, tensors_in, with_tensors

Shapes = tuple[torch.Size, ...]


def lengthened(kernels: Mapping[Shapes, Compiled], shapes: Shapes, missing: int) -> Compiled | None:
    """The one of `kernels` whose tensors have `missing` more frames than `shapes`, fitted to take those."""
    for wanted, compiled in kernels.items():
        if all(own in (whole, _shortened(whole, missing)) for own, whole in zip(shapes, wanted, strict=True)):
            return compiled if wanted == shapes else _padding(compiled, wanted, missing)
    return None


def _padding(compiled: Compiled, wanted: Shapes, missing: int) -> Compiled:
    def call(*args: Any) -> Any:
        inputs = [_padded(tensor, shape) for tensor, shape in zip(tensors_in(args), wanted, strict=True)]
        results = compiled(*with_tensors(args, inputs))
        cut = [each[tuple(map(slice, _shortened(each.shape, missing)))] for each in tensors_in(results)]
        return with_tensors(results, cut)

    return call


def _frame_dim(shape: Sequence[int]) -> int:
    return next((dim for dim, size in enumerate(shape) if size > 1), 0)


def _shortened(shape: Sequence[int], missing: int) -> tuple[int, ...]:
    return tuple(size - missing * (dim == _frame_dim(shape)) for dim, size in enumerate(shape))


def _padded(tensor: Tensor, shape: torch.Size) -> Tensor:
    if tensor.shape == shape:
        return tensor
    dim = _frame_dim(shape)
    return tensor.index_select(
        dim, torch.arange(shape[dim], device=tensor.device).clamp(max=tensor.shape[dim] - 1)
    )
