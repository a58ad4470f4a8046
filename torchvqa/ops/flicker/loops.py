"""An error's change along block motion."""

from torchvqa.backends.cpu.arguments import Array, Grid, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes
from torchvqa.backends.cpu.loops.memory import load, store, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.flicker.definition import weighted_change, with_its_past

_weighted_change, _with_its_past = for_lanes(weighted_change), for_lanes(with_its_past)


@compiled
def error_change(
    task: int, x: Planes, y: Planes, x_before: Planes, y_before: Planes, tiles: Tiling, grid: Grid,
    vectors: Array, size: int, tolerance: float, keep: float, out: Array, line: int, margin: int,
    x_row: Array, y_row: Array, x_moved: Array, y_moved: Array, x_near: Array, y_near: Array,
) -> None:  # fmt: skip
    """Tiles are whole blocks. `near` holds the frames before with a `margin`, in which most vectors end.

    Unless `keep` is negative, x and `x_before` are a filter's input and its past.
    """
    plane, top, left, rows, columns = tile_of(task, tiles)
    near_rows, near_columns = rows + 2 * margin, columns + 2 * margin
    read_tile(x_before, plane, top - margin, left - margin, near_rows, near_columns, x_near, 0, line)
    read_tile(y_before, plane, top - margin, left - margin, near_rows, near_columns, y_near, 0, line)
    for row in range(0, rows, size):
        tall, first = min(size, rows - row), plane * grid.rows + min((top + row) // size, grid.rows - 1)
        block = left // size
        for column in range(0, columns, size):  # each may overrun the next, which comes after it
            at, wide = 2 * (first * grid.columns + min(block, grid.columns - 1)), min(size, columns - column)
            across, down, block = column + vectors[at], row + vectors[at + 1], block + 1
            if -margin <= across <= columns + margin - wide and -margin <= down <= rows + margin - tall:
                for part in range(0, wide, LANES):
                    for number in range(tall):
                        at = (margin + down + number) * line + margin + across + part
                        target = number * line + column + part
                        store(x_moved, target, load(x_near, at))
                        store(y_moved, target, load(y_near, at))
            else:
                read_tile(x_before, plane, top + down, left + across, tall, wide, x_moved, column, line)
                read_tile(y_before, plane, top + down, left + across, tall, wide, y_moved, column, line)
        for number in range(tall):
            read_tile(x, plane, top + row + number, left, 1, columns, x_row, 0, 0)
            read_tile(y, plane, top + row + number, left, 1, columns, y_row, 0, 0)
            target = (plane * tiles.height + top + row + number) * tiles.width + left
            for column in range(0, columns, LANES):
                now, before = load(y_row, column), load(y_moved, number * line + column)
                own, own_before = load(x_row, column), load(x_moved, number * line + column)
                if keep < 0:
                    value = _weighted_change(own - now - (own_before - before), now - before, tolerance)
                else:
                    value = _with_its_past(own, own_before, now - before, tolerance, keep)
                store_first(out, target + column, columns - column, value)
