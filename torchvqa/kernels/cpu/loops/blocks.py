"""Block search, and the SSIM of displaced blocks, on dense float frames. A task is a row of blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from torchvqa.kernels.cpu.arguments import Array, Grid
from torchvqa.kernels.cpu.loops.build import compiled, formulas, inlined
from torchvqa.kernels.cpu.loops.lanes import first_lane, first_lanes, splat, total, where
from torchvqa.kernels.cpu.loops.memory import load_first
from torchvqa.kernels.cpu.processor import LANES

_similarity = formulas.similarity


@inlined
def _patch(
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
    """The best vector within ±radius of any of a block's centres. The side is a constant, so sums unroll."""

    @inlined
    def cost_of(block: Array, block_at: int, width: int, patch: Array, patch_at: int, stride: int) -> float:
        costs = others = splat(0)  # two sums in turn, so that neither waits for its last addition
        for row in range(size):
            for part in range((size + LANES - 1) // LANES):
                column = part * LANES
                own = load_first(block, block_at + row * width + column, size - column)
                cost = abs(own - load_first(patch, patch_at + row * stride + column, size - column))
                costs, others = others, costs + cost
        return total(costs + others)

    @compiled
    def kernel(
        task: int, current: Array, previous: Array, grid: Grid, centres: Array, fields: int, radius: int,
        stays_inside: int, vectors: Array, spare: Array,
    ) -> None:  # fmt: skip
        frame, row, side = task // grid.rows, task % grid.rows, size + 2 * radius
        for column in range(grid.columns):
            top, left = row * size, column * size
            block_at = (frame * grid.height + top) * grid.width + left
            lowest = np.float32(np.inf)
            best = (1 << 62, 0, 0)  # the length², y and x that settle a tie
            for field in range(fields):
                at = 2 * (((frame * fields + field) * grid.rows + row) * grid.columns + column)
                first_x, first_y = centres[at] - radius, centres[at + 1] - radius
                if field and not radius and (first_y, first_x) == best[1:]:
                    continue
                patch, start, stride = _patch(
                    previous, grid, frame, top + first_y, left + first_x, side, side, spare
                )
                least_x, most_x = first_x, first_x + 2 * radius
                least_y, most_y = first_y, first_y + 2 * radius
                if stays_inside:
                    least_x, most_x = max(least_x, -left), min(most_x, grid.width - size - left)
                    least_y, most_y = max(least_y, -top), min(most_y, grid.height - size - top)
                for y in range(least_y, most_y + 1):
                    for x in range(least_x, most_x + 1):
                        at = start + (y - first_y) * stride + x - first_x
                        cost = cost_of(current, block_at, grid.width, patch, at, stride)
                        if cost <= lowest and (cost < lowest or (x * x + y * y, y, x) < best):
                            lowest, best = cost, (x * x + y * y, y, x)
            at = 2 * (task * grid.columns + column)
            vectors[at], vectors[at + 1] = best[2], best[1]

    return kernel


def block_ssim(rows: int, columns: int) -> Callable[..., None]:
    """Means come first, so that the variances are sums of squares and nothing cancels."""

    @compiled
    def kernel(
        task: int, x: Array, y: Array, grid: Grid, vectors: Array, c1: float, c2: float,
        out: Array, x_spare: Array, y_spare: Array,
    ) -> None:  # fmt: skip
        frame, share = task // grid.rows, splat(1 / (rows * columns))
        for index in range(task * grid.columns, (task + 1) * grid.columns):
            top = task % grid.rows * rows + vectors[2 * index + 1]
            left = (index - task * grid.columns) * columns + vectors[2 * index]
            own, start, stride = _patch(x, grid, frame, top, left, rows, columns, x_spare)
            other = _patch(y, grid, frame, top, left, rows, columns, y_spare)[0]
            sums = differences = contrasts = errors = splat(0)
            for column in range(0, columns, LANES):
                for row in range(rows):
                    at = start + row * stride + column
                    a, b = load_first(own, at, columns - column), load_first(other, at, columns - column)
                    sums += a + b
                    differences += a - b
            level, bias = share * total(sums), share * total(differences)
            for column in range(0, columns, LANES):
                used = first_lanes(columns - column)
                for row in range(rows):
                    at = start + row * stride + column
                    a, b = load_first(own, at, columns - column), load_first(other, at, columns - column)
                    contrast, error = where(used, a + b - level, 0), where(used, a - b - bias, 0)
                    contrasts += contrast * contrast
                    errors += error * error
            structure = _similarity(share * total(contrasts) + 2 * c2, share * total(errors))
            out[index] = first_lane(_similarity(level * level + 2 * c1, bias * bias) * structure)

    return kernel
