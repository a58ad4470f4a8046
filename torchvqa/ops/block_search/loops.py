"""Block search on dense float frames, where a task is a row of blocks; and those frames."""

from collections.abc import Callable
from typing import Any

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Grid, Planes
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import rounded, splat, total, where
from torchvqa.backends.cpu.loops.memory import load, load_first, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.block_search.definition import NEARBY, NEIGHBOURS, VECTOR_BITS

_SPAN, _MIDDLE, _UNTRIED = 1 << VECTOR_BITS, 1 << VECTOR_BITS - 1, 1 << 62


@inlined
def _rank(x: int, y: int) -> int:
    """One integer orders ties by length, y and x, and holds the vector."""
    return ((x * x + y * y) * _SPAN + y + _MIDDLE) * _SPAN + x + _MIDDLE


@inlined
def patch_at(
    frames: Array, grid: Grid, frame: int, top: int, left: int, rows: int, columns: int, spare: Array
) -> Any:
    """(array, start, stride) of a rectangle. One that leaves the frame is copied, with the edge repeated."""
    if 0 <= top <= grid.height - rows and 0 <= left <= grid.width - columns:
        return frames, (frame * grid.height + top) * grid.width + left, grid.width
    for row in range(rows):
        start = (frame * grid.height + min(max(top + row, 0), grid.height - 1)) * grid.width
        for column in range(columns):
            place = start + min(max(left + column, 0), grid.width - 1)
            spare[np.uint64(row * columns + column)] = frames[np.uint64(place)]
    return spare, 0, columns


def search(size: int) -> Callable[..., None]:
    """Each block's best of the candidates that `kind` names. The side is a constant, so sums unroll."""

    @inlined
    def cost_of(block: Array, block_at: int, width: int, patch: Array, patch_at: int, stride: int) -> float:
        costs = others = splat(0)  # two sums in turn, so that neither waits for its last addition
        for row in range(size):
            for part in range((size + LANES - 1) // LANES):
                column = part * LANES
                pixels = load_first(block, block_at + row * width + column, size - column)
                cost = abs(pixels - load_first(patch, patch_at + row * stride + column, size - column))
                costs, others = others, costs + cost
        return total(costs + others)

    @compiled
    def kernel(
        task: int, current: Array, previous: Array, grid: Grid, centres: Array, centre_rows: int,
        centre_columns: int, typical: Array, kind: int, radius: int, stays_inside: int, doubles: int,
        vectors: Array, spare: Array,
    ) -> None:  # fmt: skip
        frame, row, side = task // grid.rows, task % grid.rows, size + 2 * radius
        fields = 1 if kind == NEARBY else 6 if kind == NEIGHBOURS else 3
        own_row, top = frame * centre_rows + min(row >> doubles, centre_rows - 1), row * size
        above, below = own_row - row + (row - 1) % grid.rows, own_row - row + (row + 1) % grid.rows
        for column in range(grid.columns):
            left = column * size
            at = 2 * (own_row * centre_columns + min(column >> doubles, centre_columns - 1))
            block_at = (frame * grid.height + top) * grid.width + left
            right, bottom = grid.width - size - left, grid.height - size - top
            own_x, own_y = centres[np.uint64(at)] << doubles, centres[np.uint64(at + 1)] << doubles
            lowest, winner = np.float32(np.inf), _UNTRIED
            for field in range(fields - 1, -1, -1):
                x, y = (0, 0) if field else (own_x, own_y)
                if field > 1 and kind == NEIGHBOURS:
                    beside = column + (field == 4) - (field == 5)
                    beside = 0 if beside == grid.columns else grid.columns - 1 if beside < 0 else beside
                    at = 2 * (
                        (above if field == 2 else below if field == 3 else own_row) * grid.columns + beside
                    )
                    x, y = centres[np.uint64(at)], centres[np.uint64(at + 1)]
                elif field > 1:
                    x, y = typical[2 * frame], typical[2 * frame + 1]
                if stays_inside or (field > 1 and kind != NEIGHBOURS):
                    x, y = min(max(x, -left), right), min(max(y, -top), bottom)
                # Most candidates are alike, and a block's own vector needs no cost if it has no rival.
                if field and (
                    (x == own_x and y == own_y) or (field > 1 and not x | y) or _rank(x, y) == winner
                ):
                    continue
                if not field and not radius and winner == _UNTRIED:
                    winner = _rank(x, y)
                    break
                least_x, most_x, least_y, most_y = x - radius, x + radius, y - radius, y + radius
                patch, start, stride = patch_at(
                    previous, grid, frame, top + least_y, left + least_x, side, side, spare
                )
                start -= least_y * stride + least_x
                if stays_inside:
                    least_x, most_x = max(least_x, -left), min(most_x, right)
                    least_y, most_y = max(least_y, -top), min(most_y, bottom)
                for y in range(least_y, most_y + 1):
                    for x in range(least_x, most_x + 1):
                        cost = cost_of(current, block_at, grid.width, patch, start + y * stride + x, stride)
                        # With no branch, which the processor could not foresee.
                        rank = _rank(x, y) | (cost > lowest) * _UNTRIED
                        winner, lowest = min(rank, winner | (cost < lowest) * _UNTRIED), min(cost, lowest)
            target = np.uint64(2 * (task * grid.columns + column))
            vectors[target] = winner % _SPAN - _MIDDLE
            vectors[target + np.uint64(1)] = winner // _SPAN % _SPAN - _MIDDLE

    return kernel


@compiled
def whole_numbers(task: int, source: Planes, tiles: Tiling, factor: float, out: Array, row: Array) -> None:
    plane, top, left, rows, columns = tile_of(task, tiles)
    for number in range(top, top + rows):
        read_tile(source, plane, number, left, 1, columns, row, 0, 0)
        start = (plane * tiles.height + number) * tiles.width + left
        for column in range(0, columns, LANES):
            value = rounded(load(row, column) * factor)
            store_first(out, start + column, columns - column, where(abs(value) < np.inf, value, 0))
