"""The sum of squared errors over a tile."""

import numpy as np

from torchvqa.backends.cpu.arguments import INT16, UINT8, Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import first_lanes, splat, total, where
from torchvqa.backends.cpu.loops.memory import load, load_as, load_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling


@inlined
def _squared_codes(x: Planes, y: Planes, start: int, other: int, columns: int, dtype: type) -> float:
    """Along a row of at least a vector, from the samples as they lie. The last vector overlaps."""
    last = columns - LANES
    error = load_as(x.raw, start + last, dtype) - load_as(y.raw, other + last, dtype)
    error = where(first_lanes(-columns % LANES), 0, error)
    squares, second, third = error * error, splat(0), splat(0)  # in turn, so that none waits for its last sum
    for column in range(0, last, LANES):
        error = load_as(x.raw, start + column, dtype) - load_as(y.raw, other + column, dtype)
        squares, second, third = second, third, squares + error * error
    return total(squares + second + third)


@compiled
def squared_error(
    task: int, x: Planes, y: Planes, tiles: Tiling, sums: Array, x_row: Array, y_row: Array
) -> None:
    plane, top, left, rows, columns = tile_of(task, tiles)
    is_alike = x.sample_type == y.sample_type and x.gain == y.gain and x.offset == y.offset
    if is_alike and x.sample_type <= INT16 and x.column_stride and y.column_stride and columns >= LANES:
        result = 0.0
        for number in range(top, top + rows):
            first = plane * x.plane_stride + number * x.row_stride + left
            second = plane * y.plane_stride + number * y.row_stride + left
            if x.sample_type == UINT8:
                result += _squared_codes(x, y, first, second, columns, np.uint8)
            else:
                result += _squared_codes(x, y, first, second, columns, np.int16)
        sums[task] = result * x.gain * x.gain
        return
    last, result = (columns - 1) // LANES * LANES, 0.0
    for number in range(top, top + rows):
        read_tile(x, plane, number, left, 1, columns, x_row, 0, 0)
        read_tile(y, plane, number, left, 1, columns, y_row, 0, 0)
        error = load_first(x_row, last, columns - last) - load_first(y_row, last, columns - last)
        squares = error * error
        for column in range(0, last, LANES):
            error = load(x_row, column) - load(y_row, column)
            squares += error * error
        result += total(squares)
    sums[task] = result
