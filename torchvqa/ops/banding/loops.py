"""CAMBI's flat samples, and its counts.

Each column keeps a histogram of the window's rows. A window's counts are the sum of its columns' histograms
about one code, and while that code stays the same along a row, the sum only slides.
"""

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import (
    Lanes,
    at_least,
    at_most,
    backwards,
    evens_and_odds,
    first_lanes,
    in_any,
    rounded,
    splat,
    transposed,
    where,
)
from torchvqa.backends.cpu.loops.memory import load, load_each, store, store_each, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.banding.definition import FLAT_WINDOW, LARGEST_CODE, code_of, commonest

_code_of, _commonest = for_lanes(code_of), for_lanes(commonest)
_REACH = FLAT_WINDOW // 2
_PAST_A_TIE = 1 / 512  # half the finest fraction that 16 bits leave


@compiled
def marked_codes(
    task: int, source: Planes, tiles: Tiling, to_ten_bits: float, undithers: int, bound: int, out: Array,
    line: int, raw: Array, codes: Array, flats: Array, columns_of: Array,
) -> None:  # fmt: skip
    """The codes lag one row behind those read, the flat samples two, and the result five.

    `columns_of` has a line that is 1 inside the plane, and one of the flat samples' sums down the window.
    A `to_ten_bits` of 0 says that the source gives such codes already.
    """
    plane, top, left, rows, columns = tile_of(task, tiles)
    wide = columns + 2 * _REACH
    for column in range(0, wide + LANES, LANES):
        begins, ends = first_lanes(_REACH - left - column), first_lanes(tiles.width + _REACH - left - column)
        store_each(columns_of, column, line, (where(begins, 0, where(ends, 1, 0)), splat(0)))
    for at in range(0, 8 * line, LANES):
        store(flats, at, splat(0))

    for step in range(rows + 2 * _REACH + 2):
        row, newer, older = top - _REACH + step, step % 2 * line, (step + 1) % 2 * line
        read_tile(source, plane, row, left - _REACH, 1, wide + 2, raw, newer, 0)
        for at in range(newer, newer + wide + 2 if to_ten_bits else 0, LANES):
            code = rounded(rounded(load(raw, at)) * to_ten_bits + _PAST_A_TIE)
            store(raw, at, where(0 < code, at_most(code, LARGEST_CODE), 0))  # noqa: SIM300
        below, middle_row = step % 8 * line, (step + 7) % 8 * line
        for column in range(0, wide + 1, LANES):
            code = load(raw, older + column)
            if undithers:
                code += (
                    load(raw, older + column + 1) + load(raw, newer + column) + load(raw, newer + column + 1)
                )
                code = rounded(code * 0.25 - 0.375)
            store(codes, below + column, code)
        exists, oldest = step >= 2 and 0 <= row - 2 < tiles.height, (step + 1) % 8 * line
        for column in range(0, wide, LANES):
            code, (inside, total) = load(codes, middle_row + column), load_each(columns_of, column, line, 2)
            flat = where(code == load(codes, below + column), inside if exists else splat(0), 0)
            flat = where(code == load(codes, middle_row + column + 1), flat, 0)
            store(columns_of, line + column, total + flat - load(flats, oldest + column))
            store(flats, below + column, flat)
        target, middle = (plane * tiles.height + row - _REACH - 2) * tiles.width + left, (step + 4) % 8 * line
        for column in range(0, columns if step >= 2 * _REACH + 2 else 0, LANES):
            a, b, c, d, e, f, g = load_each(columns_of, line + column, 1, FLAT_WINDOW)
            code, count = load(codes, middle + column + _REACH), (a + b + c) + (d + e + f) + g
            store_first(out, target + column, columns - column, where(count <= bound, -1 - code, code))


@compiled
def modes(
    task: int, source: Planes, tiles: Tiling, halves: int, out: Array, line: int, read: Array, marked: Array,
    across: Array,
) -> None:  # fmt: skip
    """Tiles span the width. `marked` keeps the last rows, edges repeated, and `across` their modes."""
    plane, top, _, rows, columns = tile_of(task, tiles)
    for row in range(max(top - 1, 0), top + rows + 1):
        at, last, oldest = row % 4 * line, (row + 3) % 4 * line, (row + 2) % 4 * line
        if row < tiles.height:
            into, start = (read, 0) if halves else (marked, at + 1)
            read_tile(source, plane, row << halves, 0, 1, source.width, into, start, 0)
            for column in range(0, columns if halves else 0, LANES):
                first, second = load_each(read, 2 * column, LANES, 2)
                store(marked, at + 1 + column, evens_and_odds(first, second)[0])
            marked[at], marked[at + columns + 1] = marked[at + 1], marked[at + columns]
            for column in range(0, columns + 2, LANES):
                store(read, column, _code_of(load(marked, at + column)))
            for column in range(0, columns, LANES):
                a, b, c = load_each(read, column, 1, 3)
                store(across, at + column, _commonest(a, b, c))
        target, is_inner = (plane * tiles.height + row - 1) * columns, 1 < row < tiles.height
        for column in range(0, columns if row > top else 0, LANES):
            centre = load(marked, last + 1 + column)
            if is_inner:
                code = _commonest(
                    load(across, oldest + column), load(across, last + column), load(across, at + column)
                )
                centre = where(centre < 0, -1 - code, code)
            store_first(out, target + column, columns - column, centre)


@compiled
def _to_bins(
    bins: Array, spans: Array, rows: int, wide: int, line: int, most: float, margin: int, square: Array
) -> tuple[int, int]:
    """From codes plus one to bins that start at `margin`, and 0 for a sample that cannot count.

    `spans` gets each line's first and last column that can, in whole vectors; most pictures have few.
    It gives what a code has over its bin, and the bins that a histogram needs: none if no sample counts.
    """
    lowest, highest = splat(2 * LARGEST_CODE), splat(0)
    for row in range(rows + 1):
        start, begins, ends = row * line, line, 0
        store(bins, start + wide, splat(0))
        for column in range(0, wide, LANES):
            value = load(bins, start + column) if row else splat(0)
            value = where(value <= most, at_least(value, 0), 0)
            store(bins, start + column, value)
            if in_any(splat(0) < value):
                lowest = at_most(lowest, where(value == 0, 2 * LARGEST_CODE, value))
                highest = at_least(highest, value)
                begins, ends = min(begins, column), column + LANES
        spans[2 * row], spans[2 * row + 1] = begins, ends
    store_each(square, 0, LANES, (lowest, highest))
    low, high = square[0], square[LANES]
    for lane in range(LANES):
        low, high = min(low, square[lane]), max(high, square[LANES + lane])
    for row in range(rows + 1):
        for at in range(row * line + int(spans[2 * row]), row * line + int(spans[2 * row + 1]), LANES):
            value = load(bins, at)
            store(bins, at, where(value == 0, 0, value + (margin - low)))
    return int(low) - margin - 1, int(high - low) + 2 * margin if high else 0


@inlined
def _move_down(
    bins: Array, spans: Array, new: int, old: int, line: int, histograms: Array, stride: int
) -> None:
    begins, ends = min(spans[2 * new], spans[2 * old]), max(spans[2 * new + 1], spans[2 * old + 1])
    for first in range(int(begins), int(ends), LANES):
        if in_any(splat(0) < abs(load(bins, new * line + first) - load(bins, old * line + first))):
            for column in range(first, first + LANES):
                entering, leaving = bins[np.uint64(new * line + column)], bins[np.uint64(old * line + column)]
                histograms[np.uint64(column * stride + int(entering))] += np.float32(1)
                histograms[np.uint64(column * stride + int(leaving))] -= np.float32(1)


@inlined
def _window_sums(histograms: Array, at: int, apart: int, window: int, stride: int) -> tuple[Lanes, Lanes]:
    down, up = load_each(histograms, at, apart, 2)
    for place in range(at + stride, at + window * stride, 2 * stride):
        one, other = load_each(histograms, place, apart, 2), load_each(histograms, place + stride, apart, 2)
        down, up = down + (one[0] + other[0]), up + (one[1] + other[1])
    return down, up


@compiled
def _score_row(
    bins: Array, centres: int, begins: int, ends: int, histograms: Array, stride: int, window: int,
    steps: Array, first_step: int, shift: int, square: Array, results: Array, line: int,
) -> None:  # fmt: skip
    """Take a vector's worth of steps into the first line of `results`. The second keeps p₀, of step 0."""
    apart, last, down, up = 2 * first_step + LANES - 1, 0, splat(0), splat(0)
    for first in range(begins, ends, LANES):
        own_bins = load(bins, centres + first)
        if not in_any(splat(0) < own_bins):
            last = 0
            continue
        for lane in range(min(LANES, ends - first)):
            centre_code = int(bins[np.uint64(centres + first + lane)])
            at = (first + lane) * stride + centre_code - first_step - (LANES - 1)
            if centre_code == last and centre_code:
                leaving = load_each(histograms, at - stride, apart, 2)
                entering = load_each(histograms, at + (window - 1) * stride, apart, 2)
                down, up = down + (entering[0] - leaving[0]), up + (entering[1] - leaving[1])
            elif centre_code:
                down, up = _window_sums(histograms, at, apart, window, stride)
            last = centre_code
            store(square, lane * LANES, at_least(up, backwards(down)))
        store_each(square, 0, LANES, transposed(load_each(square, 0, LANES, LANES)))
        if not first_step:
            store(results, line + first, load(square, 0))
        own_bins = where(first_lanes(ends - first), own_bins, 0)
        (best, same), code = load_each(results, first, line, 2), where(own_bins == 0, -1, own_bins + shift)
        for step in range(max(first_step, 1), min(first_step + LANES, len(steps) // 3 + 1)):
            other, at = load(square, (step - first_step) * LANES), 3 * step - 3
            score = same * other * steps[at] / (same + other)
            best = at_least(best, where(code < steps[at + 1], 0, where(code <= steps[at + 2], score, 0)))
        store(results, first, best)


@compiled
def banding_map(
    task: int, source: Planes, tiles: Tiling, window: int, steps: Array, brightest: float, margin: int,
    out: Array, line: int, bins: Array, spans: Array, histograms: Array, square: Array, results: Array,
) -> None:  # fmt: skip
    """`bins` has a line of zeros, then the tile with the window's margins."""
    plane, top, left, rows, columns = tile_of(task, tiles)
    tall, wide = rows + window - 1, columns + window - 1
    read_tile(source, plane, top - window // 2, left - window // 2, tall, wide, bins, line, line)
    most = np.float32(min(brightest + len(steps) // 3, LARGEST_CODE) + 1)
    shift, stride = _to_bins(bins, spans, tall, wide, line, most, margin, square)
    first, last = spans[0], spans[1]
    for row in range(tall + 1):
        first, last = min(first, spans[2 * row]), max(last, spans[2 * row + 1])
    for at in range(
        max(int(first) - window, 0) * stride, min(int(last) + window, wide + LANES) * stride, LANES
    ):
        store(histograms, at, splat(0))

    for row in range(1 - window, rows):
        _move_down(bins, spans, row + window, max(row, 0), line, histograms, stride)
        if row < 0:
            continue
        centre_row, target = row + 1 + window // 2, (plane * tiles.height + top + row) * tiles.width + left
        begins = max(int(spans[2 * centre_row]) - window // 2, 0) // LANES * LANES
        ends = min(int(spans[2 * centre_row + 1]) - window // 2, columns)
        centres = centre_row * line + window // 2
        for column in range(begins, ends, LANES):
            store(results, column, splat(0))
        for first_step in range(0, margin if begins < ends else 0, LANES):
            _score_row(
                bins, centres, begins, ends, histograms, stride, window, steps, first_step, shift, square,
                results, line,
            )  # fmt: skip
        for column in range(0, columns, LANES):
            found = load(results, column) if begins <= column < ends else splat(0)
            store_first(out, target + column, columns - column, found)
