"""Operations that read one pixel at a time."""

import numpy as np

from torchvqa.backends.cpu.arguments import INT16, UINT8, Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import first_lanes, rounded, splat, total, where
from torchvqa.backends.cpu.loops.memory import load, load_as, load_first, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling


@inlined
def _squared_codes(x: Planes, y: Planes, own: int, other: int, columns: int, dtype: type) -> float:
    """Along a row of at least a vector, from the samples as they lie. The last vector overlaps."""
    last = columns - LANES
    error = load_as(x.raw, own + last, dtype) - load_as(y.raw, other + last, dtype)
    error = where(first_lanes(-columns % LANES), 0, error)
    squares, second, third = error * error, splat(0), splat(0)  # in turn, so that none waits for its last sum
    for column in range(0, last, LANES):
        error = load_as(x.raw, own + column, dtype) - load_as(y.raw, other + column, dtype)
        squares, second, third = second, third, squares + error * error
    return total(squares + second + third)


@compiled
def squared_error(
    task: int, x: Planes, y: Planes, tiles: Tiling, sums: Array, own: Array, other: Array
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
        read_tile(x, plane, number, left, 1, columns, own, 0, 0)
        read_tile(y, plane, number, left, 1, columns, other, 0, 0)
        error = load_first(own, last, columns - last) - load_first(other, last, columns - last)
        squares = error * error
        for column in range(0, last, LANES):
            error = load(own, column) - load(other, column)
            squares += error * error
        result += total(squares)
    sums[task] = result


@compiled
def whole_numbers(task: int, source: Planes, tiles: Tiling, factor: float, out: Array, row: Array) -> None:
    plane, top, left, rows, columns = tile_of(task, tiles)
    for number in range(top, top + rows):
        read_tile(source, plane, number, left, 1, columns, row, 0, 0)
        start = (plane * tiles.height + number) * tiles.width + left
        for column in range(0, columns, LANES):
            value = rounded(load(row, column) * factor)
            store_first(out, start + column, columns - column, where(abs(value) < np.inf, value, 0))


@compiled
def weighted_means(
    task: int, x: Planes, y: Planes, tiles: Tiling, sums: Array, own: Array, other: Array
) -> None:
    plane, top, left, rows, columns = tile_of(task, tiles)
    last = (columns - 1) // LANES * LANES
    for number in range(top, top + rows):
        read_tile(x, plane, number, left, 1, columns, own, 0, 0)
        read_tile(y, plane, number, left, 1, columns, other, 0, 0)
        values, weights = load_first(own, last, columns - last), load_first(other, last, columns - last)
        products = values * weights
        for column in range(0, last, LANES):
            value, weight = load(own, column), load(other, column)
            products, weights, values = products + value * weight, weights + weight, values + value
        sums[3 * task] += total(products)
        sums[3 * task + 1] += total(weights)
        sums[3 * task + 2] += total(values)
