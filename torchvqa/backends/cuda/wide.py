"""Strips for filters, in which a lane makes a few neighbouring outputs from one run of samples.

A program is one warp, so its plane and row are scalars, and it can branch on where its strip lies.
"""

from typing import Any, NamedTuple

import triton.language as tl

from torchvqa.backends.cuda.build import Lanes, inlined
from torchvqa.backends.cuda.launch import GPUKernel, launch
from torchvqa.backends.cuda.rows import MIRROR, ZEROS, as_float, mirrored
from torchvqa.backends.cuda.strips import WARP, rows_in_a_strip


class WideStrips(NamedTuple):
    """`count` planes of `height` by `width`, in strips of `wide` columns a lane."""

    count: int  # type: ignore[assignment]
    height: int
    width: int
    wide: int

    @property
    def in_a_plane(self) -> int:
        return -(-self.height // rows_in_a_strip(self.height)) * -(-self.width // (WARP.value * self.wide))

    def launch(self, kernel: GPUKernel, *arguments: Any) -> None:
        """The kernel takes the height, the width and a strip's rows, then `arguments`, then `WIDE`."""
        size = self.height, self.width, rows_in_a_strip(self.height)
        launch(kernel, self.count * self.in_a_plane, *size, *arguments, self.wide, warps=1)


@inlined
def wide_strip_of(height: int, width: int, rows: int, WIDE: tl.constexpr) -> Lanes:
    """Its plane, its first row, its rows and its first column; and each lane's first column."""
    strip, across, down = tl.program_id(0), tl.cdiv(width, WARP * WIDE), tl.cdiv(height, rows)
    top, left = strip // across % down * rows, strip % across * (WARP * WIDE)
    plane = (strip // (across * down)).to(tl.int64)
    return plane, top, tl.minimum(rows, height - top), left, left + tl.arange(0, WARP) * WIDE


@inlined
def read_runs(
    starts: Lanes,
    first: Lanes,
    width: int,
    is_inside: Lanes,
    step: Lanes,
    SIZE: tl.constexpr,
    EDGE: tl.constexpr,
) -> Lanes:
    """From each of the rows at `starts`, `SIZE` samples from the column `first` on, as floats.

    If the whole warp's are inside the rows, they lie at constant offsets from one address, and need no mask.
    """
    if is_inside:
        runs = _inner_runs(starts, first, SIZE)
    else:
        # A zero that depends on the walk's `step` keeps these columns from holding registers throughout.
        runs = _outer_runs(starts, first + (step >> 30), width, SIZE, EDGE)
    return runs


@inlined
def _inner_runs(starts: Lanes, first: Lanes, SIZE: tl.constexpr) -> Lanes:
    runs: Lanes = ()
    for row in tl.static_range(len(starts)):
        run: Lanes = ()
        for at in tl.static_range(SIZE):
            run = run + (as_float(tl.load(starts[row] + first + at)),)
        runs = runs + (run,)
    return runs


@inlined
def _outer_runs(starts: Lanes, first: Lanes, width: int, SIZE: tl.constexpr, EDGE: tl.constexpr) -> Lanes:
    columns: Lanes = ()
    if EDGE == MIRROR:  # with one division for all
        period = tl.maximum(2 * width - 2, 1)
        phase = (first + SIZE * period) % period
        for _ in tl.static_range(SIZE):
            columns = columns + (tl.minimum(phase, period - phase),)
            phase = tl.where(phase + 1 == period, 0, phase + 1)
    else:
        for at in tl.static_range(SIZE):
            columns = columns + (mirrored(first + at, width, EDGE),)
    runs: Lanes = ()
    for row in tl.static_range(len(starts)):
        run: Lanes = ()
        for at in tl.static_range(SIZE):
            if EDGE == ZEROS:
                value = tl.load(starts[row] + first + at, columns[at].to(tl.uint32) < width, 0)
            else:
                value = tl.load(starts[row] + columns[at])
            run = run + (as_float(value),)
        runs = runs + (run,)
    return runs
