"""How planes are shared among lanes, and read.

A warp takes a strip of 32 columns, and each of its lanes walks down one column. So loads are dense, a filter
keeps its last rows in registers, and a strip's sum needs no other warp.
"""

from typing import Any, NamedTuple

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, inlined, launch
from torchvqa.backends.samples import UNSCALED, Scale

WARP = tl.constexpr(32)
# What lies beyond a plane: nothing that counts; zeros; its mirror image; that with the last sample twice; or
# its edge.
IGNORED, ZEROS, MIRROR, MIRROR_REPEATING_END, REPEAT = map(tl.constexpr, range(5))
LANES = 128  # in a program; no result depends on it


class Strips(NamedTuple):
    """`count` planes of `height` by `width`, in strips of `rows`."""

    count: int  # type: ignore[assignment]
    height: int
    width: int
    rows: int

    @staticmethod
    def of(count: int, height: int, width: int) -> "Strips":
        """Tall strips repeat few rows under a filter, and short ones fill a GPU with small planes.

        The count of planes has no say, or the chunk's length would change the order of a sum.
        """
        return Strips(count, height, width, min(max(-(-height // 8), 8), height, 64))

    @property
    def in_a_plane(self) -> int:
        return -(-self.height // self.rows) * -(-self.width // WARP.value)

    def launch(self, kernel: Any, *arguments: Any) -> None:
        """The kernel takes these four numbers, then `arguments`, then `LANES`."""
        if self.count and self.height and self.width:
            programs = -(-self.count * self.in_a_plane * WARP.value // LANES)
            launch(kernel, programs, *self, *arguments, LANES)


def planes_of(samples: Tensor, scale: Scale = UNSCALED) -> tuple[Tensor, int, int, float, float]:
    """A *source* (..., H, W), as five arguments: its samples, two strides, and a gain and an offset."""
    flat = samples.reshape(-1, *samples.shape[-2:])
    flat = flat if flat.stride(2) == 1 else flat.contiguous()
    return flat, flat.stride(0), flat.stride(1), 1 / scale[0], float(scale[1])


@inlined
def strip_of(count: int, height: int, width: int, rows: int, LANES: tl.constexpr) -> Lanes:
    """Each lane's plane, first row and column, and whether there is such a place."""
    lane = tl.arange(0, LANES)
    strip = tl.program_id(0) * (LANES // WARP) + lane // WARP
    across, down = (width + WARP - 1) // WARP, (height + rows - 1) // rows
    plane, column = strip // (across * down), strip % across * WARP + lane % WARP
    return plane.to(tl.int64), strip // across % down * rows, column, (plane < count) & (column < width)


@inlined
def mirrored(index: Lanes, size: Lanes, EDGE: tl.constexpr) -> Lanes:
    """The sample that stands at an index. With `IGNORED` and `ZEROS`, that is the index."""
    if EDGE == REPEAT:
        index = tl.minimum(tl.maximum(index, 0), size - 1)
    elif EDGE >= MIRROR:
        period = tl.maximum(2 * size - (1 if EDGE == MIRROR_REPEATING_END else 2), 1)
        index = tl.abs(index) % period
        index = tl.minimum(index, period - index)
    return index


@inlined
def columns_from(first: Lanes, width: int, SIZE: tl.constexpr, EDGE: tl.constexpr) -> Lanes:
    """For `read_row`: the places of `SIZE` columns, each with whether it exists."""
    columns: Lanes = ()
    for tap in tl.static_range(SIZE):
        column = mirrored(first + tap, width, EDGE)
        columns = columns + ((column, (column >= 0) & (column < width)),)
    return columns


@inlined
def read_row(
    source: Lanes, plane: Lanes, row: Lanes, height: int, columns: Lanes, live: Lanes, EDGE: tl.constexpr
) -> Lanes:
    """A scaled sample for each of `columns`. With `IGNORED`, those of `live` lanes must exist."""
    samples, plane_stride, row_stride, gain, offset = source
    row = mirrored(row, height, EDGE)
    start = samples + (plane * plane_stride + row.to(tl.int64) * row_stride)
    if EDGE < MIRROR:
        live = live & (row >= 0) & (row < height)
    values: Lanes = ()
    for tap in tl.static_range(len(columns)):
        exists = live & columns[tap][1] if EDGE == ZEROS else live
        value = tl.load(start + columns[tap][0], exists, 0).to(tl.float32) * gain + offset
        values = values + (tl.where(exists, value, 0.0) if EDGE == ZEROS else value,)
    return values


@inlined
def place_of(plane: Lanes, row: Lanes, column: Lanes, height: int, width: int) -> Lanes:
    """In dense planes. It has 64 bits, as `plane` has."""
    return (plane * height + row) * width + column
