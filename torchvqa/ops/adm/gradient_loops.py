"""The gradient of ADM's sums of cubes by one picture's three details.

A detail counts in its own cube, and through the masking in those of its eight neighbours. So a tile takes the
bands two samples further, and the maskings one. Its scratch is planes of `area` floats, in rows of `line`.
"""

from typing import Any

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import Lanes, at_least, first_lanes, splat, square, where
from torchvqa.backends.cpu.loops.memory import load_each, store_each, store_first
from torchvqa.backends.cpu.loops.rows import tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.adm.definition import MASKING_SHARE, detail_gain, held_slopes, restored_details
from torchvqa.ops.adm.loops import details_at, split_row

_restored_details, _detail_gain = for_lanes(restored_details), for_lanes(detail_gain)
_held_slopes = for_lanes(held_slopes)


@inlined
def _masking(planes: Array, at: int, line: int) -> Lanes:
    """Of the sample at `at`. It is its own adjoint."""
    a, b, c = load_each(planes, at - line - 1, 1, 3)
    d, e, f = load_each(planes, at - 1, 1, 3)
    g, h, i = load_each(planes, at + line - 1, 1, 3)
    return ((a + b + c) + (d + e + f) + (g + h + i) + e) * MASKING_SHARE


@inlined
def _signed(slope: Lanes, of: Lanes) -> Lanes:
    return where(of < 0, -slope, where(of == 0, 0, slope))


@inlined
def _cube_slopes(details: Lanes, kept: Lanes, weight: float, maskings: Any, by: Any) -> tuple[Lanes, Lanes]:
    """By the weighted magnitudes of what is kept and of what is added."""
    return (
        square(at_least(abs(kept) * weight - maskings[0], 0)) * by[0],
        square(at_least(abs(details - kept) * weight - maskings[1], 0)) * by[2],
    )


@inlined
def _thrice(by_cubes: Array, at: int) -> Any:
    """One band's three."""
    three = np.float32(3)
    return by_cubes[at] * three, by_cubes[at + 3] * three, by_cubes[at + 6] * three


@compiled
def details(
    task: int, x: Planes, y: Planes, tiles: Tiling, above: int, beside: int, straight: float, diagonal: float,
    gain_limit: float, side: int, by_cubes: Array, out: Array, line: int, area: int, x_rows: Array,
    y_rows: Array, x_halves: Array, y_halves: Array, bands: Array, maskers: Array, maskings: Array,
    spread: Array,
) -> None:  # fmt: skip
    """The tiles cover what is scored and one sample more. `out` has four bands, of which the first is left.

    `bands` holds the distorted details, the reference's and the restored ones. `maskers` holds the sums of
    what is added and of what is kept, `maskings` what those hide, and `spread` the gradient by that.
    """
    plane, top, left, rows, columns = tile_of(task, tiles)
    height, width, upper, weights = (x.height + 1) // 2, (x.width + 1) // 2, 0, (straight, straight, diagonal)
    top, left = top + above - 3, left + beside - 3  # of the scratch
    for number in range(rows + 4):
        upper = split_row(
            x, y, plane, top + number, left, columns + 4, number > 0, upper, line,
            x_rows, y_rows, x_halves, y_halves
        )  # fmt: skip
        for column in range(0, columns + 4, LANES):
            details, offered = details_at(x_halves, column, line), details_at(y_halves, column, line)
            kept, at = _restored_details(details, offered, gain_limit), number * line + column
            added = (abs(details[0] - kept[0]) + abs(details[1] - kept[1])) * straight + abs(
                details[2] - kept[2]
            ) * diagonal
            store_each(bands, at, area, details + offered + kept)
            store_each(
                maskers, at, area, (added, (abs(kept[0]) + abs(kept[1])) * straight + abs(kept[2]) * diagonal)
            )

    for number in range(1, rows + 3):
        is_scored = above <= top + number < height - above
        for column in range(1, columns + 3, LANES):
            at, begins = number * line + column, first_lanes(beside - left - column)
            ends = first_lanes((width - beside - left - column) * is_scored)
            # An endless masking leaves no cube.
            masking = (
                where(begins, np.inf, where(ends, _masking(maskers, at, line), np.inf)),
                where(begins, np.inf, where(ends, _masking(maskers, area + at, line), np.inf)),
            )
            by_first = by_second = splat(0)
            for band in range(3):
                one, _, restored = load_each(bands, band * area + at, 3 * area, 3)
                slopes = _cube_slopes(
                    one, restored, weights[band], masking, _thrice(by_cubes, 9 * plane + band)
                )
                by_first, by_second = by_first - slopes[0], by_second - slopes[1]
            store_each(maskings, at, area, masking)
            store_each(spread, at, area, (by_first, by_second))

    for number in range(2, rows + 2):
        for column in range(2, columns + 2, LANES):
            at = number * line + column
            masking, by_maskers = load_each(maskings, at, area, 2), (
                _masking(spread, at, line), _masking(spread, area + at, line)
            )  # fmt: skip
            gain = _detail_gain(
                load_each(bands, at, area, 2), load_each(bands, 3 * area + at, area, 2), gain_limit
            )
            for band in range(3):
                one, other, restored = load_each(bands, band * area + at, 3 * area, 3)
                weight, by = weights[band], _thrice(by_cubes, 9 * plane + band)
                slopes = _cube_slopes(one, restored, weight, masking, by)
                by_added = _signed(slopes[1] + by_maskers[0], one - restored)
                by_restored = _signed(slopes[0] + by_maskers[1], restored) - by_added
                of_own, of_limit = _held_slopes(one, other * gain)
                if side:
                    direct = where(masking[0] < np.inf, _signed(square(other * weight) * by[1], other), 0)
                    found = by_restored * of_limit * gain + direct
                else:
                    found = by_restored * of_own + by_added
                target = ((4 * plane + 1 + band) * height + top + number) * width + left + column
                store_first(out, target, columns + 2 - column, found * weight)
