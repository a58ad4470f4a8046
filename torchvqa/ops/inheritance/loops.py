"""What cells take from a reference. A task is a row of cells."""

from collections.abc import Callable

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.memory import load_one_as
from torchvqa.backends.cpu.loops.rows import NUMPY_TYPES
from torchvqa.ops.inheritance.definition import CELL, SAMPLES


def inherit(own_type: int, other_type: int) -> Callable[..., None]:
    own_dtype, other_dtype = NUMPY_TYPES[own_type], NUMPY_TYPES[other_type]

    @inlined
    def place(frame: Planes, row: int, column: int) -> int:
        row, column = min(max(row, 0), frame.height - 1), min(max(column, 0), frame.width - 1)
        return row * frame.row_stride + column * frame.column_stride

    @compiled
    def kernel(
        task: int, current: Planes, previous: Planes, vectors: Array, maps: Array, rows: int, columns: int,
        costs: Array, taken: Array,
    ) -> None:  # fmt: skip
        for column in range(columns):
            cell, cost = task * columns + column, np.float32(0)
            x = np.float32(column * CELL) + vectors[2 * cell]
            y = np.float32(task * CELL) + vectors[2 * cell + 1]
            left, top = int(np.floor(x + 0.5)), int(np.floor(y + 0.5))
            for down in SAMPLES:
                for across in SAMPLES:
                    value = load_one_as(
                        current.raw, place(current, task * CELL + down, column * CELL + across), own_dtype
                    )
                    cost += abs(
                        value
                        - load_one_as(previous.raw, place(previous, top + down, left + across), other_dtype)
                    )
            costs[cell] = cost
            x, y = min(max(x / CELL, 0), columns - 1), min(max(y / CELL, 0), rows - 1)
            left, top = int(x), int(y)
            right, below = int(left + 1 < columns), columns * (top + 1 < rows)
            for start in range(0, len(maps), rows * columns):
                at = start + top * columns + left
                upper = maps[at] + (maps[at + right] - maps[at]) * (x - left)
                lower = maps[at + below] + (maps[at + below + right] - maps[at + below]) * (x - left)
                taken[start + cell] = upper + (lower - upper) * (y - top)

    return kernel
