"""Linear maps along one side of a plane, as tables: the samples that each output reads, and their weights.

Both have the shape (outputs, taps). They are made in NumPy, since fake tensors hold no values to work with.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.ops.memo import remembered

Table = tuple[Tensor, Tensor]
Arrays = tuple[NDArray[Any], NDArray[Any]]


def table(like: Tensor, make: Callable[..., Arrays], *arguments: Hashable) -> Table:
    """`make(*arguments)` on the device of `like`, made once."""
    dtype = torch.float64 if like.dtype == torch.float64 else torch.float32
    return remembered(_as_tensors, make, arguments, like.device, dtype)


def _as_tensors(
    make: Callable[..., Arrays], arguments: tuple[Any, ...], device: torch.device, dtype: torch.dtype
) -> Table:
    index, weights = make(*arguments)
    return (
        torch.tensor(index, dtype=torch.int64, device="cpu").to(device),
        torch.tensor(weights, dtype=dtype, device="cpu").to(device),
    )


def interpolation(size: int, new_size: int, mode: str, antialias: bool) -> Arrays:
    """As `F.interpolate`, 'bilinear' or 'bicubic'. Antialiased, it has Pillow's cubic and edges."""
    step = size / new_size
    stretch, centres = max(step, 1) if antialias else 1, (np.arange(new_size)[:, None] + 0.5) * step - 0.5
    reach = stretch * (2 if mode == "bicubic" else 1)
    index = np.floor(centres - reach).astype(int) + 1 + np.arange(math.ceil(2 * reach))
    far, slope = abs(index - centres) / stretch, -0.5 if antialias else -0.75
    near_part, far_part = ((slope + 2) * far - slope - 3) * far**2 + 1, slope * (far - 1) * (far - 2) ** 2
    weights = np.select([far < 1, far < 2], [near_part, far_part]) if mode == "bicubic" else (1 - far).clip(0)
    return _renormalised(index, weights, size) if antialias else (index.clip(0, size - 1), weights)


def gathering(size: int, few: int, border: int, antialias: bool) -> Arrays:
    """The adjoint of interpolating `few` samples linearly to `size` + `border`, and cutting the border."""
    index, weights = (
        array[border // 2 :][:size] for array in interpolation(few, size + border, "bilinear", antialias)
    )
    return _collected(index, np.arange(size)[:, None], weights, few)


def filtering(size: int, taps: tuple[float, ...], step: int = 1) -> Arrays:
    """An odd number of `taps` about every `step`th sample. The edge repeats."""
    index = np.arange(0, size, step)[:, None] + np.arange(len(taps)) - len(taps) // 2
    return index.clip(0, size - 1), np.tile(taps, (len(index), 1))


def halvings(size: int, taps: tuple[float, ...], times: int) -> Arrays:
    """An even number of `taps` about each pair of samples, renormalised at the edges; that many times."""
    index, weights = np.arange(size)[:, None], np.ones((size, 1))
    for _ in range(times):
        outputs = np.arange(len(index) // 2)[:, None]
        places = 2 * outputs + np.arange(len(taps)) + 1 - len(taps) // 2
        index, weights = composed((index, weights), _renormalised(places, np.array(taps), len(index)))
    return index, weights


def composed(first: Arrays, second: Arrays) -> Arrays:
    """One table after another."""
    (index, weights), (places, shares) = first, second
    outputs = np.arange(len(places))[:, None, None]
    return _collected(outputs, index[places], shares[..., None] * weights[places], len(places))


def adjoint(new_size: int, size: int, make: Callable[..., Arrays], *arguments: Hashable) -> Arrays:
    """That of `make(size, *arguments)`, which has `new_size` outputs."""
    index, weights = make(size, *arguments)
    return _collected(index, np.arange(new_size)[:, None], weights, size)


def run_means(size: int, length: int, step: int, count: int) -> Arrays:
    """The mean of `length` samples from every `step`th on. The end may cut a run short."""
    return _renormalised(step * np.arange(count)[:, None] + np.arange(length), np.ones(length), size)


def _renormalised(index: NDArray[Any], weights: NDArray[Any], size: int) -> Arrays:
    weights = weights * ((index >= 0) & (index < size))
    return index.clip(0, size - 1), weights / weights.sum(1, keepdims=True)


def _collected(outputs: NDArray[Any], inputs: NDArray[Any], weights: NDArray[Any], count: int) -> Arrays:
    """The table of `count` outputs with these terms, in any order. The three arrays broadcast."""
    outputs, inputs, weights = (array.ravel() for array in np.broadcast_arrays(outputs, inputs, weights))
    first = np.full(count, inputs.max())
    np.minimum.at(first, outputs, inputs)
    taps = inputs - first[outputs]
    sums = np.zeros((count, taps.max() + 1))
    np.add.at(sums, (outputs, taps), weights)
    return (first[:, None] + np.arange(sums.shape[1])).clip(0, inputs.max()), sums
