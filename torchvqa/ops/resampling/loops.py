"""Weighted sums of rows or of columns, by a table with `taps` entries for each output."""

from collections.abc import Callable

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import Lanes, first_lane, splat, transposed
from torchvqa.backends.cpu.loops.memory import load, load_as, load_each, load_one_as, store_each, store_first
from torchvqa.backends.cpu.loops.rows import NUMPY_TYPES, read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling

_STEP = 4 * LANES  # four sums at once, so that none waits for its last addition


def down(sample_type: int) -> Callable[..., None]:
    """It reads samples where they lie, as each serves a few outputs only."""
    dtype = NUMPY_TYPES[sample_type]

    @compiled
    def kernel(
        task: int, source: Planes, tiles: Tiling, index: Array, weights: Array, taps: int, out: Array
    ) -> None:
        plane, top, left, rows, columns = tile_of(task, tiles)
        raw, start = source.raw, plane * source.plane_stride
        is_wide = source.column_stride != 0 and columns >= _STEP
        for row in range(top, top + rows):
            entries, target = range(row * taps, (row + 1) * taps), (plane * tiles.height + row) * tiles.width
            offset = splat(0)
            for entry in entries:
                offset += weights[np.uint64(entry)] * source.offset
            for step in range(0, columns if is_wide else 0, _STEP):
                column = left + min(step, columns - _STEP)  # the last step overlaps the one before
                a = b = c = d = splat(0)
                for entry in entries:
                    at = start + index[np.uint64(entry)] * source.row_stride + column
                    weight = splat(weights[np.uint64(entry)])
                    a += load_as(raw, at, dtype) * weight
                    b += load_as(raw, at + LANES, dtype) * weight
                    c += load_as(raw, at + 2 * LANES, dtype) * weight
                    d += load_as(raw, at + 3 * LANES, dtype) * weight
                gain = source.gain
                sums = a * gain + offset, b * gain + offset, c * gain + offset, d * gain + offset
                store_each(out, target + column, LANES, sums)
            for column in range(left, left if is_wide else left + columns):
                a = splat(0)
                for entry in entries:
                    at = start + index[np.uint64(entry)] * source.row_stride + column * source.column_stride
                    a += splat(load_one_as(raw, at, dtype)) * weights[np.uint64(entry)]
                out[np.uint64(target + column)] = first_lane(a * source.gain + offset)

    return kernel


@inlined
def _term(turned: Array, index: Array, weights: Array, entry: int) -> Lanes:
    return load(turned, index[np.uint64(entry)] * LANES) * weights[np.uint64(entry)]


@compiled
def across(
    task: int, source: Planes, tiles: Tiling, index: Array, weights: Array, taps: int, out: Array,
    line: int, lines: Array, turned: Array, square: Array,
) -> None:  # fmt: skip
    """A vector of rows is turned on its side, so that each lane holds one row."""
    plane, top, _, rows, columns = tile_of(task, tiles)
    for first in range(top, top + rows, LANES):
        read_tile(source, plane, first, 0, LANES, source.width, lines, 0, line)
        for column in range(0, source.width, LANES):
            store_each(turned, column * LANES, LANES, transposed(load_each(lines, column, line, LANES)))
        for column in range(0, columns, LANES):
            for lane in range(0, min(LANES, columns - column), 4):
                start, last = (column + lane) * taps, (columns - 1) * taps
                second = min(start + taps, last)
                third = min(start + 2 * taps, last)
                fourth = min(start + 3 * taps, last)
                a = b = c = d = splat(0)
                for tap in range(taps):
                    a += _term(turned, index, weights, start + tap)
                    b += _term(turned, index, weights, second + tap)
                    c += _term(turned, index, weights, third + tap)
                    d += _term(turned, index, weights, fourth + tap)
                store_each(square, lane * LANES, LANES, (a, b, c, d))
            store_each(lines, column, line, transposed(load_each(square, 0, LANES, LANES)))
        for row in range(min(LANES, top + rows - first)):
            target = (plane * tiles.height + first + row) * columns
            for column in range(0, columns, LANES):
                store_first(out, target + column, columns - column, load(lines, row * line + column))
