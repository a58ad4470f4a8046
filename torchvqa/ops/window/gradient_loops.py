"""The gradient of a formula under a sliding window, by one of its inputs.

Each window's slopes give three factors: a constant, and those of a pixel's own signals a and b. The gradient
is their average over the windows that hold the pixel, which is the same filter once more.
"""

from typing import Any

from torchvqa.backends.cpu.arguments import ZEROS, Array, Planes
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import splat
from torchvqa.backends.cpu.loops.memory import load, load_each, store, store_each, store_first
from torchvqa.backends.cpu.loops.rows import inside, read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import GROUP, Tiling, ring_groups
from torchvqa.ops.window.definition import WindowFormula
from torchvqa.ops.window.filter_loops import filter_across, filter_down
from torchvqa.ops.window.loops import Kernel, averaging


@inlined
def _unchanged(constant: Any, of_a: Any, of_b: Any) -> Any:
    return constant, of_a, of_b


@inlined
def _mirror_weight(index: int, size: int, edge: int) -> float:
    """The adjoint of a mirrored filter is that filter, with the ends doubled before it and halved after."""
    place = inside(index, size, edge)
    return 2.0 if edge != ZEROS and (place == 0 or place == size - 1) else 1.0


@inlined
def _clear(floats: Array, start: int, count: int) -> None:
    """It may clear the rest of the last vector too."""
    for at in range(start, start + count, LANES):
        store(floats, at, splat(0))


def backward(formula: WindowFormula, size: int, line: int) -> Kernel:
    """The input changes the signals at the rates `to_a` and `to_b`. `by_` is the gradient by a term's map."""
    (take, average), slopes = averaging(formula, size, line), for_lanes(formula.slopes)
    spread_across, spread_down = filter_across(size, line, _unchanged, 3, 3), filter_down(size, line, 3)
    span, delay, block, count = size - 1, ring_groups(size) - 1, GROUP * line, formula.moment_count
    is_centred, ahead = formula.is_centred, span // 2 if formula.is_padded else 0
    kept = delay + 2  # groups of signals, until their pixels' gradient is known

    @compiled
    def kernel(
        task: int, x: Planes, y: Planes, tiles: Tiling, taps: Array, p: float, q: float,
        by_first: Planes, by_second: Planes, to_a: float, to_b: float, gradient: Array,
        signals: Array, ring: Array, means: Array, upstream: Array, factors: Array,
        second_ring: Array, ends: Array,
    ) -> None:  # fmt: skip
        plane, top, left, rows, columns = tile_of(task, tiles)
        is_mirrored = x.edge != ZEROS
        # Of the windows that hold the tile's pixels, some would leave the plane, and so do not exist.
        back, missing = (span // 2, 0) if is_mirrored else (span - ahead, max(span - ahead - left, 0))
        first = left - back + missing
        windows = columns + span if is_mirrored else min(left + columns + ahead, by_first.width) - first
        for column in range(max(windows, columns)):
            ends[column] = _mirror_weight(first + column, x.width, x.edge)
            ends[line + column] = 1 / _mirror_weight(left + column, x.width, x.edge)
        is_uniform = not (
            by_first.row_stride | by_first.column_stride | by_second.row_stride | by_second.column_stride
        )
        if is_uniform:
            read_tile(by_first, plane, 0, first, 1, windows, upstream, 0, line)
            read_tile(by_second, plane, 0, first, 1, windows, upstream, block, line)

        for step in range((rows + GROUP - 1) // GROUP + 2 * delay):
            newest = top - span + step * GROUP
            if is_centred or -GROUP < newest < x.height:
                at = step % kept * 2 * block
                take(x, y, plane, newest, left - span + missing, windows, taps, signals, at, ring, step)
            if step < delay:
                continue

            window = top - back + (step - delay) * GROUP
            if is_mirrored or -GROUP < window < by_first.height:
                average(ring, step, taps, windows, means)
                if not is_uniform:
                    read_tile(by_first, plane, window, first, GROUP, windows, upstream, 0, line)
                    read_tile(by_second, plane, window, first, GROUP, windows, upstream, block, line)
                for number in range(GROUP):
                    at = number * line
                    found = windows if is_mirrored or 0 <= window + number < by_first.height else 0
                    row_weight = splat(_mirror_weight(window + number, x.height, x.edge))
                    for start in range(at, 3 * block, block):
                        _clear(factors, start, missing)
                    for column in range(0, found, LANES):
                        weight = load(ends, column) * row_weight
                        one, two = load_each(upstream, column if is_uniform else at + column, block, 2)
                        by = slopes(
                            load_each(means, at + column, block, count), one * weight, two * weight, p, q
                        )
                        constant = by[0] * to_a + by[1] * to_b
                        of_a = by[2] * (to_a + to_a) + by[3] * to_b
                        of_b = by[4] * (to_b + to_b) + by[3] * to_a
                        store_each(factors, at + missing + column, block, (constant, of_a, of_b))
                    for start in range(at, 3 * block, block):
                        _clear(factors, start + missing + found, columns + span - missing - found)
                spread_across(factors, 0, step - delay, taps, columns, second_ring)
            else:
                for number in range(3 * GROUP):
                    _clear(second_ring, (step - delay) % (delay + 1) * 3 * block + number * line, columns)
            if step < 2 * delay:
                continue

            spread_down(second_ring, step - delay, taps, columns, means)
            done = (step - 2 * delay) * GROUP
            for number in range(min(GROUP, rows - done)):
                at = (plane * tiles.height + top + done + number) * tiles.width + left
                row_weight = splat(1 / _mirror_weight(top + done + number, x.height, x.edge))
                group, row = divmod(done + number + span, GROUP)
                signals_at = group % kept * 2 * block + row * line + span - missing
                for column in range(0, columns, LANES):
                    constant, of_a, of_b = load_each(means, number * line + column, block, 3)
                    a, b = load_each(signals, signals_at + column, block, 2)
                    value = (constant + a * of_a + b * of_b) * (load(ends, line + column) * row_weight)
                    store_first(gradient, at + column, columns - column, value)

    return kernel
