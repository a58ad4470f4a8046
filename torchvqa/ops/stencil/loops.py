"""A stencil on a tile, row by row. Scratch has a ring of rows for each plane, then one for each result."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import add, interleaved, intrinsic, shuffled
from torchvqa.backends.cpu.loops.memory import load, store_each, store_first, vector_at
from torchvqa.backends.cpu.loops.programs import emitted
from torchvqa.backends.cpu.loops.rows import read_tile, tile_of
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import Tiling
from torchvqa.backends.tracing import Program
from torchvqa.ops.stencil.cpu import Input
from torchvqa.ops.stencil.plans import Plan

_INDEX = ir.IntType(64)


@inlined
def _read_row(
    source: Input, plane: int, row: int, left: int, columns: int, scratch: Array, at: int, spare: int
) -> None:
    across = source.across
    count = columns + across >> across
    read_tile(
        source.planes,
        plane,
        row >> source.down,
        left >> across,
        1,
        count,
        scratch,
        spare if across else at,
        0,
    )
    for column in range(0, count * across, LANES):
        samples = load(scratch, spare + column)
        store_each(scratch, at + 2 * column, LANES, interleaved(samples, samples))


def stencil(plan: Plan, line: int) -> Callable[..., None]:
    formula, planes, results = plan.formula, sum(plan.channels), len(plan.last.results)
    depth, span = (len(formula.taps) or side for side in formula.size)
    (above, before), (down, across), has_window = formula.reach, formula.step, plan.across is not None
    sums = (planes + (len(plan.across.results) if plan.across else 0)) * depth * line
    filter_row, make_row = (_along_a_row(plan, each, line) for each in (plan.across or plan.last, plan.last))

    @compiled
    def kernel(
        task: int, inputs: Any, needed: Array, tiles: Tiling, run: int, k: Array, out: Array, scratch: Array
    ) -> None:
        plane, top, left, rows, columns = tile_of(task, tiles)
        first, count = left * across - before, (columns - 1) * across + span
        apart = (tiles.height + run - 1) // run * tiles.width
        for number in range((rows - 1) * down + depth):
            for at in needed:
                place, row = (at * depth + number % depth) * line, top * down - above + number
                _read_row(inputs[at], plane, row, first, count, scratch, place, sums + results * line)
            if has_window:
                ring = (planes * depth + number % depth) * line
                filter_row(scratch, k, number + depth - above, columns, scratch, ring, depth * line, False)
            oldest = number + 1 - depth
            if oldest < 0 or oldest % down:
                continue
            done = oldest // down
            target = plane * results * apart + (top + done) // run * tiles.width + left
            # Whole vectors go straight to their place, so that memory works while the next are computed.
            is_direct = run == 1 and columns % LANES == 0
            to, start, stride = (out, target, apart) if is_direct else (scratch, sums, line)
            make_row(scratch, k, oldest, columns, to, start, stride, done % run != 0)
            if not is_direct and (done % run == run - 1 or done == rows - 1):
                for result in range(results):
                    for column in range(0, columns, LANES):
                        value = load(scratch, sums + result * line + column)
                        store_first(out, target + result * apart + column, columns - column, value)

    return kernel


def _along_a_row(plan: Plan, program: Program, line: int) -> Any:
    """An intrinsic that runs a program on the rings, whose `oldest` row is the top of its neighbourhood.

    It writes the results `stride` apart from `start` on, or if it `adds`, adds them to what is there.
    """
    formula, planes = plan.formula, sum(plan.channels)
    depth, (above, before), step = len(formula.taps) or formula.size[0], formula.reach, formula.step[1]

    @intrinsic
    def along(
        _: Any, scratch: Any, k: Any, oldest: Any, columns: Any, out: Any, start: Any, stride: Any, adds: Any
    ) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rings, constants, first, count, target, offset, apart, is_added = values

            def at(kind: Any, array: Any, *parts: Any) -> Any:
                return vector_at(context, builder, kind, array, functools.reduce(builder.add, parts))

            slots = [builder.urem(builder.add(first, _INDEX(row)), _INDEX(depth)) for row in range(depth)]
            rows = [builder.mul(slot, _INDEX(line)) for slot in slots]
            with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(LANES)) as (column, _):

                def read(plane: int, down: int, across: int) -> Any:
                    whole, phase = divmod(across + before * (plane < planes), step)
                    place = scratch, rings, rows[down + above], builder.mul(column, _INDEX(step))
                    starts = [plane * depth * line + whole * step + part * LANES for part in range(step)]
                    return _every(
                        builder, [builder.load(at(*place, _INDEX(each)), align=4) for each in starts], phase
                    )

                found = emitted(builder, program, read, context.make_array(k)(context, builder, constants))
                places = [
                    at(out, target, offset, column, builder.mul(apart, _INDEX(n))) for n in range(len(found))
                ]
                with builder.if_else(is_added) as branches:
                    for branch, is_sum in zip(branches, (True, False), strict=True):
                        with branch:
                            for place, value in zip(places, found, strict=True):
                                summed = (
                                    add(builder, builder.load(place, align=4), value) if is_sum else value
                                )
                                builder.store(summed, place, align=4)

        whole = types.int64
        return types.void(scratch, k, whole, whole, out, whole, whole, types.boolean), build

    return along


def _every(builder: Any, vectors: list[Any], first: int) -> Any:
    """Of n vectors in a row, every nth value from the `first` on."""
    places, picked = [first + lane * len(vectors) for lane in range(LANES)], vectors[0]
    order = [place % LANES for place in places]
    for number, vector in enumerate(vectors[1:], 1):
        order = [
            LANES + place % LANES if place // LANES == number else order[lane]
            for lane, place in enumerate(places)
        ]
        picked, order = shuffled(builder, picked, vector, order), list(range(LANES))
    return picked
