"""Reads rows of `Planes` as floats, and finds a task's tile."""

import numpy as np

from torchvqa.backends.cpu.arguments import (
    FLOAT32,
    INT16,
    MIRROR,
    REPEAT,
    UINT8,
    UINT16,
    ZEROS,
    Array,
    Planes,
)
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import first_lane, splat
from torchvqa.backends.cpu.loops.memory import load_as, load_one_as, prefetch, store
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling

NUMPY_TYPES = np.uint8, np.int16, np.uint16, np.int32, np.float32  # by `Planes.sample_type`
_ROWS_AHEAD = 6  # a processor does not foresee a walk down a narrow tile


@inlined
def tile_of(task: int, tiles: Tiling) -> tuple[int, int, int, int, int]:
    """(plane, top, left, rows, columns)."""
    strip = task // tiles.across
    top, left = strip % tiles.down * tiles.rows, task % tiles.across * tiles.columns
    rows, columns = min(tiles.rows, tiles.height - top), min(tiles.columns, tiles.width - left)
    return strip // tiles.down, top, left, rows, columns


@inlined
def inside(index: int, size: int, edge: int) -> int:
    """The sample that stands at `index` under an edge rule, or −1 for a zero."""
    if 0 <= index < size:
        return index
    if edge == ZEROS:
        return -1
    if edge == REPEAT:
        return min(max(index, 0), size - 1)
    period, index = max(2 * size - (2 if edge == MIRROR else 1), 1), abs(index)
    while index >= period:
        index -= period
    return min(index, period - index)


@inlined
def _sample(source: Planes, index: int) -> float:
    if source.sample_type == UINT8:
        value = load_one_as(source.raw, index, np.uint8)
    elif source.sample_type == FLOAT32:
        value = load_one_as(source.raw, index, np.float32)
    elif source.sample_type == INT16:
        value = load_one_as(source.raw, index, np.int16)
    elif source.sample_type == UINT16:
        value = load_one_as(source.raw, index, np.uint16)
    else:
        value = load_one_as(source.raw, index, np.int32)
    return value


@inlined
def _convert(source: Planes, start: int, count: int, out: Array, at: int, dtype: type) -> None:
    """At least a vector of samples. The last vector overlaps the one before, so none reads past the end."""
    for column in range(0, count - LANES, LANES):
        store(out, at + column, load_as(source.raw, start + column, dtype) * source.gain + source.offset)
    last = count - LANES
    store(out, at + last, load_as(source.raw, start + last, dtype) * source.gain + source.offset)


@compiled
def read_tile(
    source: Planes, plane: int, top: int, left: int, rows: int, columns: int, out: Array, at: int, stride: int
) -> None:
    """Write a rectangle, which may reach past the plane's edges, to rows of `out` that lie `stride` apart."""
    first = min(max(-left, 0), columns)
    count = max(min(source.width - left, columns) - first, 0)
    if count < LANES:
        first = count = 0
    for number in range(top, top + rows):
        row = inside(number, source.height, source.edge)
        if row < 0:
            for column in range(columns):
                out[np.uint64(at + column)] = 0
            at += stride
            continue
        start = plane * source.plane_stride + row * source.row_stride
        begin = start + left + first
        ahead = (begin + _ROWS_AHEAD * source.row_stride) * source.sample_bytes
        for byte in range(0, count * source.sample_bytes + 63, 64):
            prefetch(source.raw, ahead + byte)
        if not count:
            pass
        elif not source.column_stride:
            value = splat(_sample(source, start)) * source.gain + source.offset
            for column in range(0, count, LANES):
                store(out, at + first + min(column, count - LANES), value)
        elif source.sample_type == UINT8:
            _convert(source, begin, count, out, at + first, np.uint8)
        elif source.sample_type == FLOAT32:
            _convert(source, begin, count, out, at + first, np.float32)
        elif source.sample_type == INT16:
            _convert(source, begin, count, out, at + first, np.int16)
        elif source.sample_type == UINT16:
            _convert(source, begin, count, out, at + first, np.uint16)
        else:
            _convert(source, begin, count, out, at + first, np.int32)
        for other in range(columns - count):
            column = other if other < first else other + count
            place = inside(left + column, source.width, source.edge)
            value = splat(0)
            if place >= 0:
                value = (
                    splat(_sample(source, start + place * source.column_stride)) * source.gain + source.offset
                )
            out[np.uint64(at + column)] = first_lane(value)
        at += stride
