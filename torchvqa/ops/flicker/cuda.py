"""An error's change along block motion. Each lane reads where its block's vector points."""

from collections.abc import Sequence
from typing import Any

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, Stride, for_lanes, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import REPEAT, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Scale
from torchvqa.ops.flicker.definition import weighted_change, with_its_past
from torchvqa.ops.flicker.walks import walk_change, walk_filters

_weighted_change, _with_its_past = for_lanes(weighted_change), for_lanes(with_its_past)


@kernel
def _error_change(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    u: Pointer, u_plane: Stride, u_row: Stride, u_gain: float, u_offset: float,
    v: Pointer, v_plane: Stride, v_row: Stride, v_gain: float, v_offset: float,
    vectors: Pointer, size: int, tolerance: float, keep: float, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """u and v are the frames before x and y. With no negative `keep`, x and u are as in `with_its_past`."""
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    here, down, across = columns_from(column, width, 1, REPEAT), height // size, width // size
    for step in range(rows):
        row = top + step
        block = place_of(
            plane, tl.minimum(row // size, down - 1), tl.minimum(column // size, across - 1), down, across
        )
        there = columns_from(column + tl.load(vectors + 2 * block, live, 0).to(tl.int32), width, 1, REPEAT)
        earlier = row + tl.load(vectors + 2 * block + 1, live, 0).to(tl.int32)
        distorted = read_row((x, x_plane, x_row, x_gain, x_offset), plane, row, height, here, live, REPEAT)[0]
        other = read_row((y, y_plane, y_row, y_gain, y_offset), plane, row, height, here, live, REPEAT)[0]
        own_moved = read_row(
            (u, u_plane, u_row, u_gain, u_offset), plane, earlier, height, there, live, REPEAT
        )[0]
        moved = read_row((v, v_plane, v_row, v_gain, v_offset), plane, earlier, height, there, live, REPEAT)[
            0
        ]
        if keep < 0:
            change = _weighted_change(distorted - other - (own_moved - moved), other - moved, tolerance)
        else:
            change = _with_its_past(distorted, own_moved, other - moved, tolerance, keep)
        tl.store(out + place_of(plane, row, column, height, width), change, live & (row < height))


def error_change(x: Tensor, *rest: Any) -> Tensor:
    return walk_change(_walk, new_floats(x, *x.shape), x, *rest)


def along_motion(y: Tensor, y_before: Tensor, change: Tensor, before: Tensor, *rest: Any) -> Tensor:
    return walk_filters(_walk, new_floats(y, *before.shape), y, y_before, change, before, *rest)


def _walk(
    sources: Sequence[tuple[Tensor, Scale]],
    vectors: Tensor,
    size: int,
    tolerance: float,
    keep: float,
    out: Tensor,
) -> None:
    planes = [argument for source in sources for argument in planes_of(*source)]
    motion = vectors.long().contiguous(), size, float(tolerance), float(keep)
    Strips.of(*out.shape).launch(_error_change, *planes, *motion, out)
