"""How planes are shared among lanes.

A warp takes a strip of 32 columns, and each of its lanes walks down one column. So loads are dense, a filter
keeps its last rows in registers, and a strip's sum needs no other warp.
"""

from typing import Any, NamedTuple

import triton.language as tl

from torchvqa.backends.cuda.build import Lanes, inlined
from torchvqa.backends.cuda.launch import launch

WARP = tl.constexpr(32)
LANES = 128  # in a program; no result depends on it


def rows_in_a_strip(height: int) -> int:
    """Tall strips repeat few rows under a filter, and short ones fill a GPU with small planes.

    The count of planes has no say, or the chunk's length would change the order of a sum.
    """
    return min(max(-(-height // 8), 8), height, 64)


class Strips(NamedTuple):
    """`count` planes of `height` by `width`, in strips of `rows`."""

    count: int  # type: ignore[assignment]
    height: int
    width: int
    rows: int

    @staticmethod
    def of(count: int, height: int, width: int) -> "Strips":
        return Strips(count, height, width, rows_in_a_strip(height))

    @property
    def in_a_plane(self) -> int:
        return -(-self.height // self.rows) * -(-self.width // WARP.value)

    def launch(self, kernel: Any, *arguments: Any) -> None:
        """The kernel takes these four numbers, then `arguments`, then `LANES`."""
        if self.count and self.height and self.width:
            programs = -(-self.count * self.in_a_plane * WARP.value // LANES)
            launch(kernel, programs, *self, *arguments, LANES)


@inlined
def strip_of(count: int, height: int, width: int, rows: int, LANES: tl.constexpr) -> Lanes:
    """Each lane's plane, first row and column, and whether there is such a place."""
    lane = tl.arange(0, LANES)
    strip = tl.program_id(0) * (LANES // WARP) + lane // WARP
    across, down = (width + WARP - 1) // WARP, (height + rows - 1) // rows
    plane, column = strip // (across * down), strip % across * WARP + lane % WARP
    return plane.to(tl.int64), strip // across % down * rows, column, (plane < count) & (column < width)


@inlined
def place_of(plane: Lanes, row: Lanes, column: Lanes, height: int, width: int) -> Lanes:
    """In dense planes. It has 64 bits, as `plane` has."""
    return (plane * height + row) * width + column
