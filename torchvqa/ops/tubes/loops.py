"""Fixation tubes. A task is a row of blocks, whose tubes all take a step before any takes the next."""

from collections.abc import Callable

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Grid
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import splat, where
from torchvqa.backends.cpu.loops.memory import load, store_first
from torchvqa.backends.cpu.processor import LANES
from torchvqa.ops.tubes.definition import tube_step

_tube_step = for_lanes(tube_step)


@inlined
def _box(boxes: Array, start: int, width: int, top: int, left: int, half_size: int) -> float:
    at = start + (top >> half_size) * width + (left >> half_size)
    down, across = (top & half_size) * width, left & half_size
    upper = boxes[np.uint64(at)] + boxes[np.uint64(at + across)]
    return (upper + boxes[np.uint64(at + down)] + boxes[np.uint64(at + down + across)]) * np.float32(0.25)


def follow_tubes(size: int) -> Callable[..., None]:
    """`places` has a line for the tubes' tops, lefts and ages, and `values` one for each age."""
    centre = np.float32((size - 1) / 2)

    @compiled
    def kernel(
        task: int, boxes: Array, box_rows: int, box_columns: int, vectors: Array, dominant: Array, grid: Grid,
        times: int, length: int, first: int, half_size: int, fast: float, slow: float, threshold: float,
        smoothed: Array, largest: Array, changes: Array, is_open: Array, line: int, places: Array,
        values: Array,
    ) -> None:  # fmt: skip
        frame, frames = task // grid.rows, times - length + 1
        newest, area = frame // frames * times + frame % frames + length - 1, box_rows * box_columns
        tops, lefts, ages = places[:line], places[line:], places[2 * line :]
        for column in range(grid.columns):
            tops[column], lefts[column], ages[column] = task % grid.rows * size, column * size, 0
            values[column] = _box(
                boxes, newest * area, box_columns, task % grid.rows * size, column * size, half_size
            )
        for age in range(1, length):
            time, goes_back = newest - age + 1, frame % frames + length - age > first
            for column in range(np.uint64(grid.columns)):
                value = values[np.uint64((age - 1) * line) + column]
                if goes_back and ages[column] == age - 1:
                    top, left = int(tops[column]), int(lefts[column])
                    row = time * grid.rows + min((top + size // 2) // size, grid.rows - 1)
                    x = np.uint64(
                        2 * (row * grid.columns + min((left + size // 2) // size, grid.columns - 1))
                    )
                    y = x + np.uint64(1)
                    across, down = lefts[column] + centre + dominant[x], tops[column] + centre + dominant[y]
                    if 0 <= across <= grid.width - 1 and 0 <= down <= grid.height - 1:
                        top = min(max(top + vectors[y], 0), grid.height - size)
                        left = min(max(left + vectors[x], 0), grid.width - size)
                        tops[column], lefts[column], ages[column] = top, left, age
                        value = _box(boxes, (time - 1) * area, box_columns, top, left, half_size)
                values[np.uint64(age * line) + column] = value

        for column in range(0, grid.columns, LANES):
            zero, target, count = splat(0), task * grid.columns + column, grid.columns - column
            tube, oldest = (zero, zero, zero, zero, zero), load(ages, column)
            for age in range(length):
                newer = load(values, age * line + column)
                older = load(values, min(age + 1, length - 1) * line + column)
                tube = _tube_step(tube, newer, older, where(oldest < age, 0, 1), fast, slow, threshold)
                if not age:
                    store_first(is_open, target, count, abs(tube[4]))
            store_first(smoothed, target, count, tube[0] / tube[1])
            store_first(largest, target, count, tube[2])
            store_first(changes, target, count, tube[3])

    return kernel
