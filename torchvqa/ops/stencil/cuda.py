"""Stencils on a GPU. Under a window, the rows that are filtered across pass through memory."""

import functools
from collections.abc import Sequence
from typing import Any

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.programs import as_function
from torchvqa.backends.cuda.rows import IGNORED, MIRROR, REPEAT, ZEROS, as_float, mirrored
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Taps
from torchvqa.ops.maths import constant
from torchvqa.ops.stencil import plans
from torchvqa.ops.stencil.plans import Plan, Source

_EDGES = {None: IGNORED, "repeat": REPEAT, "zeros": ZEROS, "mirror": MIRROR}
_SOURCES, _STRIP_ROWS = 8, 8
_ONE_COLUMN = 31  # as a shift, it takes every column to the first


@inlined
def _read(
    source: Lanes,
    place: Lanes,
    CHANNEL: tl.constexpr,
    DOWN: tl.constexpr,
    ACROSS: tl.constexpr,
    EDGE: tl.constexpr,
) -> Lanes:
    samples, plane_stride, channel_stride, row_stride, down, across = source
    plane, row, column, height, width, live = place
    if DOWN != 0:
        row = mirrored(row + DOWN, height, EDGE)
    if ACROSS != 0:
        column = mirrored(column + ACROSS, width, EDGE)
    if EDGE == ZEROS:
        live = live & (row.to(tl.uint32) < height) & (column.to(tl.uint32) < width)
    start = samples + (plane * plane_stride + CHANNEL * channel_stride + (row >> down) * row_stride)
    return as_float(tl.load(start + (column >> across), live, 0))


@kernel
def _stencil(
    count: int, height: int, width: int, rows: int,
    a: Pointer, a_plane: Stride, a_channel: Stride, a_row: Stride, a_down: int, a_across: int,
    b: Pointer, b_plane: Stride, b_channel: Stride, b_row: Stride, b_down: int, b_across: int,
    c: Pointer, c_plane: Stride, c_channel: Stride, c_row: Stride, c_down: int, c_across: int,
    d: Pointer, d_plane: Stride, d_channel: Stride, d_row: Stride, d_down: int, d_across: int,
    e: Pointer, e_plane: Stride, e_channel: Stride, e_row: Stride, e_down: int, e_across: int,
    f: Pointer, f_plane: Stride, f_channel: Stride, f_row: Stride, f_down: int, f_across: int,
    g: Pointer, g_plane: Stride, g_channel: Stride, g_row: Stride, g_down: int, g_across: int,
    h: Pointer, h_plane: Stride, h_channel: Stride, h_row: Stride, h_down: int, h_across: int,
    tall: int, wide: int, k: Pointer, constants: int, run: int, out: Pointer, PROGRAM: tl.constexpr,
    RESULTS: tl.constexpr, DOWN: tl.constexpr, ACROSS: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of the results, and hold whole runs of rows. The sources are `tall` by `wide`."""
    sources = (
        (a, a_plane, a_channel, a_row, a_down, a_across), (b, b_plane, b_channel, b_row, b_down, b_across),
        (c, c_plane, c_channel, c_row, c_down, c_across), (d, d_plane, d_channel, d_row, d_down, d_across),
        (e, e_plane, e_channel, e_row, e_down, e_across), (f, f_plane, f_channel, f_row, f_down, f_across),
        (g, g_plane, g_channel, g_row, g_down, g_across), (h, h_plane, h_channel, h_row, h_down, h_across),
    )  # fmt: skip
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    sums = (tl.full((LANES,), 0, tl.float32),) * RESULTS
    for step in range(rows):
        row = top + step
        exists = live & (row < height)
        found = PROGRAM(sources, (plane, row * DOWN, column * ACROSS, tall, wide, exists), k, constants)
        grown: Lanes = ()
        for at in tl.static_range(RESULTS):
            grown = grown + (tl.where(step % run == 0, 0.0, sums[at]) + tl.where(exists, found[at], 0.0),)
        sums = grown
        if step % run == run - 1:
            for at in tl.static_range(RESULTS):
                place = place_of(plane * RESULTS + at, row // run, column, tl.cdiv(height, run), width)
                tl.store(out + place, sums[at], live & (row - run + 1 < height))


def stencil(*arguments: Any) -> Tensor:
    return plans.forward(_run, arguments)


def stencil_backward(side: int, upstream: Sequence[Tensor], *arguments: Any) -> Tensor:
    return plans.backward(_run, side, upstream[0], arguments)


def _run(plan: Plan, sources: Sequence[Source], k: Taps, rows: int) -> Tensor:
    if plan.across:
        sources = [*sources, Source(_launched(plan, False, sources, k, 1))]
    return _launched(plan, True, sources, k, rows)


def _launched(plan: Plan, is_last: bool, sources: Sequence[Source], k: Taps, run: int) -> Tensor:
    first, (program, results) = sources[0].planes, _function(plan, is_last)
    height, width = plan.formula.grid(*first.shape[2:])
    out = new_floats(first, len(first), results, -(-height // run), width)
    given, constants = [part for source in sources for part in _arguments(source)], constant(k, out)
    given += [constants, 0, 0, 0, 0, 0] * (_SOURCES - len(sources))
    settings = *first.shape[2:], constants, len(k), run, out, program, results, *plan.formula.step
    Strips(len(first), height, width, run * max(_STRIP_ROWS // run, 1)).launch(_stencil, *given, *settings)
    return out


def _arguments(source: Source) -> tuple[Any, ...]:
    planes = source.planes if source.planes.stride(3) <= 1 else source.planes.contiguous()
    return planes, *planes.stride()[:3], source.down, source.across if planes.stride(3) else _ONE_COLUMN


@functools.cache
def _function(plan: Plan, is_last: bool) -> tuple[Any, int]:
    """One of the plan's programs, and the number of its results."""
    channels = (*plan.channels, len(plan.across.results) if plan.across else 0)
    homes = [(source, channel) for source, count in enumerate(channels) for channel in range(count)]
    program, edge = plan.last if is_last or not plan.across else plan.across, _EDGES[plan.formula.edge].value

    def arguments_of(plane: int, down: int, across: int) -> str:
        return f"sources[{homes[plane][0]}], place, {homes[plane][1]}, {down}, {across}, {edge}"

    return as_function(program, _read, arguments_of), len(program.results)
