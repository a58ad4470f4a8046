"""Operations that read one pixel at a time."""

import numpy as np

from torchvqa.kernels.cpu.arguments import Array, Planes
from torchvqa.kernels.cpu.loops.build import compiled
from torchvqa.kernels.cpu.loops.lanes import rounded, total, where
from torchvqa.kernels.cpu.loops.memory import load, load_first, store_first
from torchvqa.kernels.cpu.loops.rows import read_tile, tile_of
from torchvqa.kernels.cpu.processor import LANES
from torchvqa.kernels.cpu.tiles import Tiling


@compiled
def squared_error(
    task: int, x: Planes, y: Planes, tiles: Tiling, sums: Array, own: Array, other: Array
) -> None:
    plane, top, left, rows, columns = tile_of(task, tiles)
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
