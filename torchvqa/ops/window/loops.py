"""A formula under a sliding window.

Scratch is in blocks, each of `GROUP` rows of one quantity, and a row is `line` floats long.
"""

import functools
from collections.abc import Callable
from typing import Any

from torchvqa.backends.cpu.arguments import Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import first_lanes, log2, splat, total, where
from torchvqa.backends.cpu.loops.memory import load_each, store_each, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import GROUP, Tiling, ring_groups
from torchvqa.backends.formulas import Several
from torchvqa.ops.window.definition import WindowFormula
from torchvqa.ops.window.filter_loops import filter_across, filter_down

Kernel = Callable[..., Any]


@functools.cache
def averaging(formula: WindowFormula, size: int, line: int) -> tuple[Kernel, Kernel]:
    """What takes a group of rows, as a formula's signals, into the ring; and what averages the ring."""
    signals, count, reads_both = for_lanes(formula.signals), formula.moment_count, formula.reads_both
    across = filter_across(size, line, for_lanes(formula.moments), len(formula.signals(0, 0)), count)
    block = GROUP * line

    @inlined
    def take(
        x: Planes, y: Planes, plane: int, top: int, left: int, windows: int, taps: Array,
        rows: Array, at: int, ring: Array, step: int,
    ) -> None:  # fmt: skip
        columns = windows + size - 1
        read_tile(x, plane, top, left, GROUP, columns, rows, at, line)
        if reads_both:
            read_tile(y, plane, top, left, GROUP, columns, rows, at + block, line)
        for start in range(at, at + block, line):
            for place in range(start, start + columns, LANES):
                store_each(rows, place, block, signals(*load_each(rows, place, block, 2)))
        across(rows, at, step, taps, windows, ring)

    return take, filter_down(size, line, count)


def _no_ratios(means: Several, p: float, q: float) -> Several:
    return means[0], means[0], means[0]


def forward(formula: WindowFormula, size: int, line: int) -> Kernel:
    """Sums both terms over a tile, and writes each to its map unless that is empty."""
    (take, average), terms = averaging(formula, size, line), for_lanes(formula.terms)
    delay, block, count = ring_groups(size) - 1, GROUP * line, formula.moment_count
    has_ratios, ratios_of = formula.ratios is not None, for_lanes(formula.ratios or _no_ratios)
    reach = size // 2 if formula.is_centred else 0

    @inlined
    def logarithms(means: Array, rows: int, columns: int, p: float, q: float) -> tuple[float, float]:
        """The sums of the terms over a group of rows. A column's ratios share one logarithm."""
        firsts = seconds = splat(0)
        for column in range(0, columns, LANES):
            first, second, added = splat(1), splat(1), splat(0)
            for number in range(rows):
                ratios = ratios_of(load_each(means, number * line + column, block, count), p, q)
                first, second, added = first * ratios[0], second * ratios[1], added + ratios[2]
            used = first_lanes(columns - column)
            firsts += where(used, log2(first) + added, 0)
            seconds += where(used, log2(second), 0)
        return total(firsts), total(seconds)

    @compiled
    def kernel(
        task: int, x: Planes, y: Planes, tiles: Tiling, taps: Array, p: float, q: float,
        sums: Array, first_map: Array, second_map: Array, signals: Array, ring: Array, means: Array,
    ) -> None:  # fmt: skip
        plane, top, left, rows, columns = tile_of(task, tiles)
        first_sum = second_sum = 0.0
        for step in range((rows + GROUP - 1) // GROUP + delay):
            take(x, y, plane, top - reach + step * GROUP, left - reach, columns, taps, signals, 0, ring, step)
            if step < delay:
                continue
            average(ring, step, taps, columns, means)
            done = (step - delay) * GROUP
            if has_ratios:
                found = logarithms(means, min(GROUP, rows - done), columns, p, q)
                first_sum, second_sum = first_sum + found[0], second_sum + found[1]
                continue
            for number in range(min(GROUP, rows - done)):
                at = (plane * tiles.height + top + done + number) * tiles.width + left
                firsts = seconds = splat(0)
                for column in range(0, columns, LANES):
                    first, second = terms(load_each(means, number * line + column, block, count), p, q)
                    if columns - column < LANES:
                        used = first_lanes(columns - column)
                        first, second = where(used, first, 0), where(used, second, 0)
                    firsts += first
                    seconds += second
                    if len(first_map):
                        store_first(first_map, at + column, columns - column, first)
                    if len(second_map):
                        store_first(second_map, at + column, columns - column, second)
                first_sum += total(firsts)
                second_sum += total(seconds)
        sums[2 * task], sums[2 * task + 1] = first_sum, second_sum

    return kernel
