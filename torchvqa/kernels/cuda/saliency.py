"""The descent on saliency volumes, GBVS's chains, and the histograms of feature maps."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import (
    Lanes,
    Pointer,
    at_least,
    for_lanes,
    inlined,
    kernel,
    launch,
    new_floats,
)
from torchvqa.backends.cuda.strips import REPEAT, Strips, mirrored, place_of, strip_of
from torchvqa.backends.errors import NoKernelError
from torchvqa.ops.formulas import next_velocity

_next_velocity = for_lanes(next_velocity)
_NODES, _PLACES, _MOST_CHANNELS = 64, 8, 512  # that a program takes at once


@kernel
def _descend(
    count: int, height: int, width: int, rows: int, volume: Pointer, start: Pointer, velocity: Pointer,
    finer: Pointer, coarser: Pointer, frames: int, data: float, smoothness: float, other_scales: float,
    size: float, momentum: float, new_volume: Pointer, new_velocity: Pointer, total: Pointer,
    LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are single rows."""
    frame, row, column, live = strip_of(count, height, width, rows, LANES)
    clip, time, box = frame // frames, frame % frames, tl.full((LANES,), 0, tl.float32)
    few, tall, short, below = (frames + 1) // 2, (height + 1) // 2, (width + 1) // 2, box
    for near in range(27):
        when = clip * frames + mirrored(time + near // 9 - 1, frames, REPEAT)
        down, across = (
            mirrored(row + near // 3 % 3 - 1, height, REPEAT),
            mirrored(column + near % 3 - 1, width, REPEAT),
        )
        box += tl.load(volume + place_of(when, down, across, height, width), live, 0.0)
    for near in range(8):
        when = clip * few + tl.minimum((time + near // 4) // 2, few - 1)
        down, across = (
            tl.minimum((row + near // 2 % 2) // 2, tall - 1),
            tl.minimum((column + near % 2) // 2, short - 1),
        )
        below += tl.load(coarser + place_of(when, down, across, tall, short), live, 0.0) * 0.125
    at = place_of(frame, row, column, height, width)
    own, pulls = (
        tl.load(volume + at, live),
        (tl.load(start + at, live), box, tl.load(finer + at, live) + below),
    )
    moved = _next_velocity(
        own, tl.load(velocity + at, live), pulls, (data, smoothness, 1 / other_scales, size, momentum)
    )
    tl.store(new_volume + at, own + moved, live)
    tl.store(new_velocity + at, moved, live)
    tl.store(total + at, own + below, live)


def descend(
    volume: Tensor, start: Tensor, velocity: Tensor, finer: Tensor, coarser: Tensor, *settings: float
) -> tuple[Tensor, ...]:
    out, (count, frames, height, width) = [new_floats(volume, *volume.shape) for _ in range(3)], volume.shape
    dense = [each.float().contiguous() for each in (volume, start, velocity, finer, coarser)]
    Strips(count * frames, height, width, rows=1).launch(
        _descend, *dense, frames, *map(float, settings), *out
    )
    return tuple(out)


@kernel
def _total_weights(nodes: Pointer, near: Pointer, count: int, out: Pointer, NODES: tl.constexpr) -> None:
    groups = (count + NODES - 1) // NODES
    start, own = (
        (tl.program_id(0) // groups).to(tl.int64) * count,
        tl.program_id(0) % groups * NODES + tl.arange(0, NODES),
    )
    values, total = tl.load(nodes + start + own, own < count, 0.0), tl.full((NODES, NODES), 0, tl.float32)
    for done in range(0, count, NODES):
        other = done + tl.arange(0, NODES)[None, :]
        weights = tl.load(near + own[:, None] * count + other, (own[:, None] < count) & (other < count), 0.0)
        total += tl.abs(values[:, None] - tl.load(nodes + start + other, other < count, 0.0)) * weights
    tl.store(out + start + own, tl.sum(total, 1), own < count)


def total_weights(nodes: Tensor, near: Tensor) -> Tensor:
    out, dense = new_floats(nodes, *nodes.shape), [each.float().contiguous() for each in (nodes, near)]
    launch(_total_weights, len(nodes) * -(-len(near) // _NODES), *dense, len(near), out, _NODES, warps=8)
    return out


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
        bottom, right = (
            ((number // cells + 1) * height - 1) // cells,
            ((number % cells + 1) * width - 1) // cells,
        )
        cell = (first + top) * width + left, width, bottom + 1 - top, right + 1 - left
        own = _histogram(x, x_weights, channels, cell, PLACES, CHANNELS)
        other = _histogram(y, y_weights, channels, cell, PLACES, CHANNELS)
        matches += tl.sum(tl.minimum(own[0], other[0], tl.PropagateNan.ALL), 0) + own[1] * other[1]
    tl.store(out + tl.program_id(0), matches / (cells * cells))


def histogram_matches(x: Tensor, y: Tensor, x_weights: Tensor, y_weights: Tensor, levels: int) -> Tensor:
    if x.shape[1] > _MOST_CHANNELS:
        raise NoKernelError
    dense = [each.float().contiguous() for each in (x.movedim(1, -1), y.movedim(1, -1), x_weights, y_weights)]
    out = new_floats(x, len(x), levels)
    launch(
        _histogram_matches, out.numel(), *dense, *x.shape[1:], levels, out, _PLACES, _MOST_CHANNELS, warps=16
    )
    return out
