"""Weighted sums over a tile."""

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled
from torchvqa.backends.cpu.loops.lanes import total
from torchvqa.backends.cpu.loops.memory import load, load_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling


@compiled
def weighted_means(
    task: int, x: Planes, y: Planes, tiles: Tiling, sums: Array, x_row: Array, y_row: Array
) -> None:
    plane, top, left, rows, columns = tile_of(task, tiles)
    last = (columns - 1) // LANES * LANES
    for number in range(top, top + rows):
        read_tile(x, plane, number, left, 1, columns, x_row, 0, 0)
        read_tile(y, plane, number, left, 1, columns, y_row, 0, 0)
        values, weights = load_first(x_row, last, columns - last), load_first(y_row, last, columns - last)
        products = values * weights
        for column in range(0, last, LANES):
            value, weight = load(x_row, column), load(y_row, column)
            products, weights, values = products + value * weight, weights + weight, values + value
        sums[3 * task] += total(products)
        sums[3 * task + 1] += total(weights)
        sums[3 * task + 2] += total(values)
