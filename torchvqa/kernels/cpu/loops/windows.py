"""A formula under a sliding window. `ops.formulas` names the parts of each.

Scratch is in blocks, each of `GROUP` rows of one quantity, and a row is `line` floats long.
"""

import functools
from collections.abc import Callable
from typing import Any

from torchvqa.backends.cpu.arguments import ZEROS, Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, formulas, inlined
from torchvqa.backends.cpu.loops.filters import filter_across, filter_down
from torchvqa.backends.cpu.loops.lanes import first_lanes, log2, splat, total, where
from torchvqa.backends.cpu.loops.memory import load_each, store_each, store_first
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import GROUP, Tiling, ring_groups
from torchvqa.ops.formulas import MOMENT_COUNTS

Kernel = Callable[..., Any]
_vif_ratios = formulas.vif_ratios


@functools.cache
def averaging(formula: str, size: int, line: int) -> tuple[Kernel, Kernel]:
    """What takes a group of rows, as a formula's signals, into the ring; and what averages the ring."""
    signals, moments = (getattr(formulas, f"{formula}_{part}") for part in ("signals", "moments"))
    inputs, count = MOMENT_COUNTS[formula]
    across, block = filter_across(size, line, moments, inputs, count), GROUP * line
    reads_both = formula != "light"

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


@inlined
def _information(means: Array, rows: int, columns: int, line: int, p: float, q: float) -> tuple[float, float]:
    """The sums of VIF's terms over a group of rows. A column's ratios share one logarithm."""
    firsts = seconds = splat(0)
    for column in range(0, columns, LANES):
        kept, offered, flat = splat(1), splat(1), splat(0)
        for number in range(rows):
            ratios = _vif_ratios(load_each(means, number * line + column, GROUP * line, 5), p, q)
            kept, offered, flat = kept * ratios[0], offered * ratios[1], flat + ratios[2]
        used = first_lanes(columns - column)
        firsts, seconds = firsts + where(used, log2(kept) + flat, 0), seconds + where(used, log2(offered), 0)
    return total(firsts), total(seconds)


def forward(formula: str, size: int, line: int) -> Kernel:
    """Sums both terms over a tile, and writes each to its map unless that is empty."""
    (take, average), terms = averaging(formula, size, line), getattr(formulas, f"{formula}_terms")
    delay, block, count = ring_groups(size) - 1, GROUP * line, MOMENT_COUNTS[formula][1]
    is_vif = formula == "vif"

    @compiled
    def kernel(
        task: int, x: Planes, y: Planes, tiles: Tiling, taps: Array, p: float, q: float,
        sums: Array, first_map: Array, second_map: Array, signals: Array, ring: Array, means: Array,
    ) -> None:  # fmt: skip
        plane, top, left, rows, columns = tile_of(task, tiles)
        reach = 0 if x.edge == ZEROS else size // 2
        first_sum = second_sum = 0.0
        for step in range((rows + GROUP - 1) // GROUP + delay):
            take(x, y, plane, top - reach + step * GROUP, left - reach, columns, taps, signals, 0, ring, step)
            if step < delay:
                continue
            average(ring, step, taps, columns, means)
            done = (step - delay) * GROUP
            if is_vif:
                kept, offered = _information(means, min(GROUP, rows - done), columns, line, p, q)
                first_sum, second_sum = first_sum + kept, second_sum + offered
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
