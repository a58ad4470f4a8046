"""A separable, symmetric filter that streams down a tile, `GROUP` rows at a time.

Rows are filtered across into a ring. One pass down the ring then gives `GROUP` rows at once, so each vector
that it loads serves several of them. The size and the strides are constants, which keeps all in registers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled
from torchvqa.backends.cpu.loops.lanes import add, each_plus_pair, each_times, intrinsic, lanes, multiply
from torchvqa.backends.cpu.loops.memory import load_each, store_each, vector_at
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import GROUP, ring_groups

_INDEX = ir.IntType(64)


def filter_across(size: int, line: int, moments: Any, inputs: int, outputs: int) -> Callable[..., None]:
    """Puts the `step`th group of rows into the ring: the `outputs` moments of `inputs` quantities.

    Taps come as a vector of each.
    """
    half, middle, groups, block = size // 2, size % 2, ring_groups(size), GROUP * line
    distinct = half + 1

    @compiled
    def across(rows: Array, start: int, step: int, taps: Array, columns: int, ring: Array) -> None:
        weights = load_each(taps, 0, LANES, distinct)
        for number in range(GROUP):
            source, target = start + number * line, step % groups * outputs * block + number * line
            for column in range(0, columns, LANES):
                at = source + column
                sums = each_times(weights[half] * middle, moments(*load_each(rows, at + half, block, inputs)))
                for tap in range(half):
                    left = moments(*load_each(rows, at + tap, block, inputs))
                    right = moments(*load_each(rows, at + size - 1 - tap, block, inputs))
                    sums = each_plus_pair(sums, weights[tap], left, right)
                store_each(ring, target + column, block, sums)

    return across


def filter_down(size: int, line: int, quantities: int) -> Callable[..., None]:
    """Makes a group of rows from a full ring, whose newest group is the `step`th."""
    groups, block, distinct = ring_groups(size), GROUP * line, size // 2 + 1
    column_sums = _column_sums(size, line, quantities * block)

    @compiled
    def down(ring: Array, step: int, taps: Array, columns: int, out: Array) -> None:
        weights = load_each(taps, 0, LANES, distinct)
        for start in range(0, quantities * block, block):
            for at in range(start, start + columns, LANES):
                store_each(out, at, line, column_sums(ring, (step + 1) % groups, at, weights))

    return down


def _column_sums(size: int, line: int, stride: int) -> Any:
    """An intrinsic: a vector of each of `GROUP` rows, from a ring whose oldest group is `oldest`."""
    groups = ring_groups(size)

    @intrinsic
    def column_sums(_: Any, ring: Any, oldest: Any, column: Any, weights: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def vector(number: int) -> Any:
                group = builder.urem(builder.add(values[1], _INDEX(number // GROUP)), _INDEX(groups))
                start = builder.add(builder.mul(group, _INDEX(stride)), values[2])
                at = builder.add(start, _INDEX(number % GROUP * line))
                return builder.load(vector_at(context, builder, ring, values[0], at), align=4)

            sums: list[Any] = [None] * GROUP
            for tap in reversed(range((size + 1) // 2)):
                weight, mirrored = builder.extract_value(values[3], tap), size - 1 - tap
                for number, so_far in enumerate(sums):
                    pair = vector(number + tap)
                    pair = pair if mirrored == tap else add(builder, pair, vector(number + mirrored))
                    term = multiply(builder, weight, pair)
                    sums[number] = term if so_far is None else add(builder, so_far, term)
            return cgutils.pack_array(builder, sums)

        return types.UniTuple(lanes, GROUP)(ring, types.int64, types.int64, weights), build

    return column_sums
