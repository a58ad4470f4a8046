"""The histograms of feature maps on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, at_least, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel, launch
from torchvqa.backends.errors import NoKernelError

_PLACES, _MOST_CHANNELS = 8, 512  # that a program takes at once


@inlined
def _histogram(
    maps: Pointer, weights: Pointer, channels: int, cell: Lanes, PLACES: tl.constexpr, CHANNELS: tl.constexpr
) -> Lanes:
    """A cell's shares, and 1 if it is empty."""
    corner, stride, tall, wide = cell
    channel, bins = tl.arange(0, CHANNELS)[None, :], tl.full((PLACES, CHANNELS), 0, tl.float32)
    for done in range(0, tall * wide, PLACES):
        place = done + tl.arange(0, PLACES)[:, None]
        at, exists = corner + place // wide * stride + place % wide, place < tall * wide
        values = tl.load(maps + at * channels + channel, exists & (channel < channels), 0.0)
        bins += at_least(values, 0.0) * tl.load(weights + at, exists, 0.0)
    sums = tl.sum(bins, 0)
    is_empty = (tl.sum(sums, 0) == 0).to(tl.float32)
    return sums / (tl.sum(sums, 0) + is_empty), is_empty


@kernel
def _histogram_matches(
    x: Pointer, y: Pointer, x_weights: Pointer, y_weights: Pointer, channels: int, height: int, width: int,
    levels: int, out: Pointer, PLACES: tl.constexpr, CHANNELS: tl.constexpr,
) -> None:  # fmt: skip
    """A program takes one level of a pair."""
    cells = tl.full((), 1, tl.int32) << tl.program_id(0) % levels
    first, matches = (tl.program_id(0) // levels).to(tl.int64) * height, tl.full((), 0, tl.float32)
    for number in range(cells * cells):
        top, left = number // cells * height // cells, number % cells * width // cells
        bottom = ((number // cells + 1) * height - 1) // cells
        right = ((number % cells + 1) * width - 1) // cells
        cell = (first + top) * width + left, width, bottom + 1 - top, right + 1 - left
        x_bins = _histogram(x, x_weights, channels, cell, PLACES, CHANNELS)
        other = _histogram(y, y_weights, channels, cell, PLACES, CHANNELS)
        matches += tl.sum(tl.minimum(x_bins[0], other[0], tl.PropagateNan.ALL), 0) + x_bins[1] * other[1]
    tl.store(out + tl.program_id(0), matches / (cells * cells))


def histogram_matches(x: Tensor, y: Tensor, x_weights: Tensor, y_weights: Tensor, levels: int) -> Tensor:
    if x.shape[1] > _MOST_CHANNELS:
        raise NoKernelError
    dense = [
        tensor.float().contiguous() for tensor in (x.movedim(1, -1), y.movedim(1, -1), x_weights, y_weights)
    ]
    out = new_floats(x, len(x), levels)
    launch(
        _histogram_matches, out.numel(), *dense, *x.shape[1:], levels, out, _PLACES, _MOST_CHANNELS, warps=16
    )
    return out
