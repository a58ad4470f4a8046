"""One level of WQA's 9/7 wavelet, with its masking."""

from collections.abc import Callable
from typing import Any

import numpy as np

from torchvqa.backends.cpu.arguments import Array, Grid, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import Lanes, evens_and_odds
from torchvqa.backends.cpu.loops.memory import load, load_each, store, store_each, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK
from torchvqa.ops.vision.cpu import WAVELET_ROWS
from torchvqa.ops.vision.definition import masked_error, wavelet_bands

_bands, _masked_error = for_lanes(wavelet_bands), for_lanes(masked_error)


def wavelet_errors(line: int) -> Callable[..., None]:
    """A row of the input takes two lines of `ring`. `phases` has the even and odd columns of each half."""

    @inlined
    def down(ring: Array, at: Any, column: int, taps: Lanes) -> Lanes:
        a, b = load_each(ring, at[0] + column, 2 * line, 2)
        c, d = load_each(ring, at[1] + column, 2 * line, 2)
        e, f = load_each(ring, at[2] + column, 2 * line, 2)
        g, h = load_each(ring, at[3] + column, 2 * line, 2)
        return _bands((a, b, c, d, e, f, g, h, load(ring, at[4] + column)), taps)

    @inlined
    def across(phases: Array, at: int, taps: Lanes) -> Lanes:
        even, odd = load_each(phases, at, 1, 5), load_each(phases, at + line, 1, 4)
        return _bands((even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3], even[4]), taps)

    @compiled
    def split(
        ring: Array, start: int, row: int, columns: int, weights: Array, phases: Array, bands: Array
    ) -> None:
        taps, pair, pairs = load_each(weights, 0, LANES, 9), 4 * line, WAVELET_ROWS // 2
        at = (
            start + row % pairs * pair, start + (row + 1) % pairs * pair, start + (row + 2) % pairs * pair,
            start + (row + 3) % pairs * pair, start + (row + 4) % pairs * pair,
        )  # fmt: skip
        for column in range(0, columns + 4, LANES):
            first, second = down(ring, at, 2 * column, taps), down(ring, at, 2 * column + LANES, taps)
            store_each(phases, column, line, evens_and_odds(first[0], second[0]))
            store_each(phases, 2 * line + column, line, evens_and_odds(first[1], second[1]))
        target = 4 * line if start else 0
        for column in range(0, columns, LANES):
            store_each(bands, target + column, line, across(phases, column, taps))
            store_each(bands, target + 2 * line + column, line, across(phases, 2 * line + column, taps))

    @compiled
    def kernel(
        task: int, x: Planes, y: Planes, tiles: Tiling, x_slopes: Array, y_slopes: Array, grid: Grid,
        level: int, weights: Array, low_gain: float, straight: float, diagonal: float, x_low: Array,
        y_low: Array, errors: Array, ring: Array, phases: Array, bands: Array, slopes: Array,
    ) -> None:  # fmt: skip
        plane, top, left, rows, columns = tile_of(task, tiles)
        blocks_at = -1
        for row in range(-4, rows):
            for side in range(2):
                start = side * 2 * WAVELET_ROWS * line
                newest = start + (2 * row + 8) % WAVELET_ROWS * 2 * line
                source, first = y if side else x, 2 * (top + row) + 4
                read_tile(source, plane, first, 2 * left - 4, 2, 2 * columns + 7, ring, newest, 2 * line)
                if row >= 0:
                    split(ring, start, row, columns, weights, phases, bands)
            if row < 0:
                continue
            at = (
                plane * grid.rows + min((top + row << level) // ENTROPY_BLOCK, grid.rows - 1)
            ) * grid.columns
            for column in range(columns if at != blocks_at else 0):
                block = np.uint64(at + min((left + column << level) // ENTROPY_BLOCK, grid.columns - 1))
                slopes[np.uint64(column)], slopes[np.uint64(line + column)] = x_slopes[block], y_slopes[block]
            blocks_at, target = at, (plane * tiles.height + top + row) * tiles.width + left
            for band in range(0 if low_gain else 1, 4):  # short loops keep more vectors in flight
                gain, share = (low_gain, straight, straight, diagonal)[band], 1 / 3 if band else 1.0
                for column in range(0, columns, LANES):
                    a, b = load_each(bands, band * line + column, 4 * line, 2)
                    error = _masked_error(
                        a - b, a, b, load(slopes, column), load(slopes, line + column), gain
                    )
                    store(phases, band * line + column, error * share)
            for column in range(0, columns, LANES):
                low, first, second, third = load_each(phases, column, line, 4)
                error = first + second + third
                store_first(errors, target + column, columns - column, error + low if low_gain else error)
                store_first(x_low, target + column, columns - column, load(bands, column))
                store_first(y_low, target + column, columns - column, load(bands, 4 * line + column))

    return kernel
