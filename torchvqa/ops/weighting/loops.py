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
