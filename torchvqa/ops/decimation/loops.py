"""A separable filter at every second sample, and its adjoint.

Each way, output i is Σ taps[k] · input[2i + offset + k], with an offset of at most zero.
"""

from collections.abc import Callable

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import evens_and_odds, interleaved, splat
from torchvqa.backends.cpu.loops.memory import load, load_each, load_first, store, store_each, store_first
from torchvqa.backends.cpu.loops.rows import inside, read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling


def forward(size: int, line: int) -> Callable[..., None]:
    """`ring` holds a line for each tap, and `phases` a line of the even columns and one of the odd."""

    @compiled
    def kernel(
        task: int, source: Planes, tiles: Tiling, taps: Array, down: int, across: int, out: Array,
        ring: Array, phases: Array,
    ) -> None:  # fmt: skip
        plane, top, left, rows, columns = tile_of(task, tiles)
        weights, wide, read = load_each(taps, 0, LANES, size), 2 * (columns - 1) + size, 0
        for number in range(rows):
            while read < 2 * number + size:
                count, at = min(2 * number + size - read, size - read % size), read % size * line
                read_tile(
                    source, plane, 2 * top + down + read, 2 * left + across, count, wide, ring, at, line
                )
                read += count
            start = (plane * tiles.height + top + number) * tiles.width + left
            for column in range(0, wide, 2 * LANES):
                first = second = splat(0)
                for tap in range(size):
                    one, two = load_each(ring, (2 * number + tap) % size * line + column, LANES, 2)
                    first += one * weights[tap]
                    second += two * weights[tap]
                evens, odds = evens_and_odds(first, second)
                if size == 2:  # no output needs a later vector
                    value = evens * weights[0] + odds * weights[1]
                    store_first(out, start + (column >> 1), columns - (column >> 1), value)
                else:
                    store_each(phases, column >> 1, line, (evens, odds))
            for column in range(0, columns if size > 2 else 0, LANES):
                value = splat(0)
                for tap in range(size):
                    value += load(phases, tap % 2 * line + tap // 2 + column) * weights[tap]
                store_first(out, start + column, columns - column, value)

    return kernel


@inlined
def _add_readers(
    upstream: Array, first: int, height: int, width: int, taps: Array, size: int, place: int, row: Array
) -> None:
    """Add the rows of each filter's band whose first tap lay up to a filter's length before `place`."""
    for band in range(len(taps) // size):
        for tap in range(place & 1, size, 2):
            number, weight = (place - tap) >> 1, taps[np.uint64(band * size + tap)]
            start, whole = first + (band * height + number) * width, width // LANES * LANES
            if 0 <= number < height:
                for column in range(0, whole, LANES):
                    store(
                        row, size + column, load(row, size + column) + load(upstream, start + column) * weight
                    )
                if whole < width:
                    rest = load_first(upstream, start + whole, width - whole)
                    store(row, size + whole, load(row, size + whole) + rest * weight)


@compiled
def backward(
    task: int, upstream: Array, height: int, width: int, tiles: Tiling, taps: Array, size: int, down: int,
    across: int, edge: int, gain: float, gradient: Array, narrow: Array, wide: Array,
) -> None:  # fmt: skip
    """Tiles are whole rows of the gradient. What was read beyond an edge is added to where it came from.

    `taps` may hold several filters of `size`. There is a band for each across and, within that, each down.
    """
    plane, top, _, rows, columns = tile_of(task, tiles)
    filters = len(taps) // size
    bottom, right = 2 * (height - 1) + down + size, 2 * (width - 1) + across + size
    for number in range(top, top + rows):
        for band in range(filters):
            first = (plane * filters + band) * filters * height * width
            for column in range(0, len(narrow), LANES):
                store(narrow, column, splat(0))
            _add_readers(upstream, first, height, width, taps, size, number - down, narrow)
            for beyond in range(down, max(bottom - tiles.height, 0)):
                place = beyond if beyond < 0 else tiles.height + beyond
                if inside(place, tiles.height, edge) == number:
                    _add_readers(upstream, first, height, width, taps, size, place - down, narrow)

            for column in range(0, (max(right, columns) - across + 1) // 2, LANES):
                evens = odds = splat(0)
                for tap in range(0, size, 2):
                    value = load(narrow, size + column - (tap >> 1))
                    evens += value * taps[np.uint64(band * size + tap)]
                    if tap + 1 < size:
                        odds += value * taps[np.uint64(band * size + tap + 1)]
                one, two = interleaved(evens, odds)
                if band:
                    one, two = one + load(wide, 2 * column), two + load(wide, 2 * column + LANES)
                store_each(wide, 2 * column, LANES, (one, two))
        for beyond in range(across, max(right - columns, 0)):
            place = beyond if beyond < 0 else columns + beyond
            if inside(place, columns, edge) >= 0:
                wide[inside(place, columns, edge) - across] += wide[place - across]
        start = (plane * tiles.height + number) * columns
        for column in range(0, columns, LANES):
            store_first(gradient, start + column, columns - column, load(wide, column - across) * gain)
