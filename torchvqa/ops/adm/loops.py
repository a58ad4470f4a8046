"""ADM's sums of cubes on one level, straight from the two pictures: no band is stored."""

from typing import Any

from torchvqa.backends.cpu.arguments import MIRROR_REPEATING_END, Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import (
    Lanes,
    at_least,
    evens_and_odds,
    first_lanes,
    splat,
    total,
    where,
)
from torchvqa.backends.cpu.loops.memory import load, load_each, store, store_each
from torchvqa.backends.cpu.loops.rows import inside, read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.adm.definition import MASKING_SHARE, restored_details
from torchvqa.ops.wavelets import DB2

(_LOW, _OFFSET), (_HIGH, _) = DB2
_restored_details = for_lanes(restored_details)


@inlined
def _dot(values: Any, taps: Any) -> Lanes:
    return values[0] * taps[0] + values[1] * taps[1] + values[2] * taps[2] + values[3] * taps[3]


@compiled
def _filter_down(rows: Array, upper: int, columns: int, line: int, halves: Array) -> None:
    """The even and the odd columns of the low half, then of the high. Two double lines start at `upper`."""
    lower = 4 * line - upper
    for column in range(0, columns + 1, LANES):
        at = 2 * column
        one = load_each(rows, upper + at, 2 * line, 2) + load_each(rows, lower + at, 2 * line, 2)
        at += LANES
        two = load_each(rows, upper + at, 2 * line, 2) + load_each(rows, lower + at, 2 * line, 2)
        lows = evens_and_odds(_dot(one, _LOW), _dot(two, _LOW))
        store_each(halves, column, line, lows + evens_and_odds(_dot(one, _HIGH), _dot(two, _HIGH)))


@inlined
def split_row(
    x: Planes, y: Planes, plane: int, row: int, left: int, columns: int, follows: bool, upper: int, line: int,
    x_rows: Array, y_rows: Array, x_halves: Array, y_halves: Array,
) -> int:  # fmt: skip
    """Make the halves of a row of the bands. If it `follows` the last, that one's lower pair serves again.

    It gives the next call's `upper`.
    """
    for pair in range(1 if follows else 0, 2):
        start, first, wide = 2 * (row + pair) + _OFFSET, 2 * left + _OFFSET, 2 * (columns + 1)
        read_tile(x, plane, start, first, 2, wide, x_rows, upper, 2 * line)
        read_tile(y, plane, start, first, 2, wide, y_rows, upper, 2 * line)
        upper = 4 * line - upper
    _filter_down(x_rows, upper, columns, line, x_halves)
    _filter_down(y_rows, upper, columns, line, y_halves)
    return upper


@inlined
def details_at(halves: Array, column: int, line: int) -> Any:
    """Horizontal, vertical and diagonal."""
    filtered, following = load_each(halves, column, line, 4), load_each(halves, column + 1, line, 4)
    low = filtered[0], filtered[1], following[0], following[1]
    high = filtered[2], filtered[3], following[2], following[3]
    return _dot(high, _LOW), _dot(low, _HIGH), _dot(high, _HIGH)


@inlined
def _cube(value: Lanes, used: Any) -> Lanes:
    return where(used, value * value * value, 0)


@compiled
def cubes(
    task: int, x: Planes, y: Planes, tiles: Tiling, above: int, beside: int, straight: float, diagonal: float,
    gain_limit: float, with_added: int, sums: Array, line: int, x_rows: Array, y_rows: Array, x_halves: Array,
    y_halves: Array, ring: Array, added_ring: Array,
) -> None:  # fmt: skip
    """The tiles leave out a border of `above` rows and `beside` columns of the bands.

    `ring` holds three rows, with a column more on each side, of seven lines: the detail that was added,
    then the three restored details, then the reference's. All are magnitudes times their sensitivity.
    `added_ring` has four lines to a row: the sum of the restored details, then the three that were added.
    """
    plane, top, left, rows, columns = tile_of(task, tiles)
    top, left = top + above, left + beside
    height, width = (x.height + 1) // 2, (x.width + 1) // 2
    upper, before = 0, -2
    for number in range(rows + 2):
        row = inside(top - 1 + number, height, MIRROR_REPEATING_END)
        upper = split_row(
            x, y, plane, row, left - 1, columns + 2, row == before + 1, upper, line,
            x_rows, y_rows, x_halves, y_halves
        )  # fmt: skip
        before = row

        at, added_at = number % 3 * 7 * line, number % 3 * 4 * line
        for column in range(0, columns + 2, LANES):
            details, offered = details_at(x_halves, column, line), details_at(y_halves, column, line)
            kept = _restored_details(details, offered, gain_limit)
            a = abs(details[0] - kept[0])
            b = abs(details[1] - kept[1])
            c = abs(details[2] - kept[2]) * diagonal
            store(ring, at + column, (a + b) * straight + c)
            for_kept = abs(kept[0]) * straight, abs(kept[1]) * straight, abs(kept[2]) * diagonal
            for_offered = abs(offered[0]) * straight, abs(offered[1]) * straight, abs(offered[2]) * diagonal
            store_each(ring, at + line + column, line, for_kept + for_offered)
            if with_added:
                restored = for_kept[0] + for_kept[1] + for_kept[2]
                store_each(added_ring, added_at + column, line, (restored, a * straight, b * straight, c))
        if left + columns == width:
            ring[at + columns + 1] = ring[at + columns]
            added_ring[added_at + columns + 1] = added_ring[added_at + columns]
        if left == 0:
            ring[at], added_ring[added_at] = ring[at + 2], added_ring[added_at + 2]
        if number >= 2:
            middle, first_sum = (number - 1) % 3 * line, (9 if with_added else 6) * task
            _add_cubes(ring, 7 * middle, 1, 7 * line, line, columns, sums, first_sum)
            _add_cubes(ring, 7 * middle, 4, 0, line, columns, sums, first_sum + 3)
            if with_added:
                _add_cubes(added_ring, 4 * middle, 1, 4 * line, line, columns, sums, first_sum + 6)


@inlined
def _column_sum(ring: Array, column: int, row_length: int) -> Lanes:
    first, second, third = load_each(ring, column, row_length, 3)
    return first + second + third


@compiled
def _add_cubes(
    ring: Array, at: int, first_line: int, row_length: int, line: int, columns: int, sums: Array, first: int
) -> None:
    """Of three lines of the row that starts at `at`. With a `row_length`, the rows' first lines mask."""
    a = b = c = masking = splat(0)
    for column in range(0, columns, LANES):
        centre = load_each(ring, at + first_line * line + column + 1, line, 3)
        used = first_lanes(columns - column)
        if row_length:
            around = _column_sum(ring, column, row_length) + _column_sum(ring, column + 1, row_length)
            masking = (
                around + _column_sum(ring, column + 2, row_length) + load(ring, at + column + 1)
            ) * MASKING_SHARE
        a += _cube(at_least(centre[0] - masking, 0), used)
        b += _cube(at_least(centre[1] - masking, 0), used)
        c += _cube(at_least(centre[2] - masking, 0), used)
    for index, value in enumerate((total(a), total(b), total(c))):
        sums[first + index] += value
