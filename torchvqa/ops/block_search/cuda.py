"""Block search. A program takes a few blocks, and a lane one pixel."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, inlined, new_floats, rounded
from torchvqa.backends.cuda.launch import kernel, launch
from torchvqa.backends.cuda.rows import IGNORED, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import Scale
from torchvqa.ops.block_search.definition import NEARBY, NEIGHBOURS, TYPICAL, VECTOR_BITS

LANES = 256  # in a program, unless one block has more pixels; no result depends on it
_MOST_PIXELS = 1024
_SPAN, _MIDDLE = tl.constexpr(1 << VECTOR_BITS), tl.constexpr(1 << VECTOR_BITS - 1)
_NEARBY, _NEIGHBOURS, _TYPICAL = map(tl.constexpr, (NEARBY, NEIGHBOURS, TYPICAL))


@inlined
def blocks_of(
    count: int, rows: int, columns: int, TALL: tl.constexpr, WIDE: tl.constexpr,
    BLOCKS: tl.constexpr, PIXELS: tl.constexpr,
) -> Lanes:  # fmt: skip
    """Each block's frame, number in it and corner; each pixel's place in a block; and which of both exist."""
    block = tl.program_id(0) * BLOCKS + tl.arange(0, BLOCKS)[:, None]
    pixel = tl.arange(0, PIXELS)[None, :]
    frame, number = block // (rows * columns), block % (rows * columns)
    corner, exists = (number // columns * TALL, number % columns * WIDE), frame < count
    live = exists & (pixel < TALL * WIDE)
    return frame.to(tl.int64), number, corner, (pixel // WIDE, pixel % WIDE), exists, live


@inlined
def read_block(
    frames: Pointer, frame: Lanes, row: Lanes, column: Lanes, height: int, width: int, live: Lanes
) -> Lanes:
    """The frame's edge repeats."""
    row, column = tl.minimum(tl.maximum(row, 0), height - 1), tl.minimum(tl.maximum(column, 0), width - 1)
    return tl.load(frames + place_of(frame, row, column, height, width), live, 0.0)


@kernel
def _search(
    count: int, height: int, width: int, rows: int, columns: int, current: Pointer, previous: Pointer,
    vectors: Pointer, centres: Pointer, centre_rows: int, centre_columns: int, typical: Pointer,
    kind: int, radius: int, inside: int, doubles: int,
    TALL: tl.constexpr, WIDE: tl.constexpr, BLOCKS: tl.constexpr, PIXELS: tl.constexpr,
) -> None:  # fmt: skip
    frame, number, corner, pixel, exists, live = blocks_of(count, rows, columns, TALL, WIDE, BLOCKS, PIXELS)
    row, column = corner[0] + pixel[0], corner[1] + pixel[1]
    pixels, side = read_block(current, frame, row, column, height, width, live), 2 * radius + 1
    least, winner = tl.full((BLOCKS, 1), float("inf"), tl.float32), tl.full((BLOCKS, 1), 1 << 62, tl.int64)
    for field in range(tl.where(kind == _NEARBY, 1, tl.where(kind == _NEIGHBOURS, 6, 3))):
        # The block's own vector, zero, and then the typical one or those of its neighbours.
        down = (number // columns + tl.where(field == 2, 1, tl.where(field == 3, rows - 1, 0))) % rows
        across = (number + tl.where(field == 4, 1, tl.where(field == 5, columns - 1, 0))) % columns
        down = tl.minimum(down >> doubles, centre_rows - 1)
        across = tl.minimum(across >> doubles, centre_columns - 1)
        centre = centres + 2 * place_of(frame, down, across, centre_rows, centre_columns)
        is_typical = (kind == _TYPICAL) & (field == 2)
        is_read = exists & (field != 1) & ~is_typical
        left = tl.load(centre, is_read, 0) + tl.load(typical + 2 * frame, exists & is_typical, 0)
        top = tl.load(centre + 1, is_read, 0) + tl.load(typical + 2 * frame + 1, exists & is_typical, 0)
        left, top = left.to(tl.int32) << doubles, top.to(tl.int32) << doubles
        if is_typical | (inside != 0):
            left = tl.minimum(tl.maximum(left, -corner[1]), width - WIDE - corner[1])
            top = tl.minimum(tl.maximum(top, -corner[0]), height - TALL - corner[0])
        for step in range(side * side):
            x, y = left + step % side - radius, top + step // side - radius
            other = read_block(previous, frame, row + y, column + x, height, width, live)
            cost = tl.sum(tl.abs(other - pixels), 1, keep_dims=True)
            fits = (corner[1] + x >= 0) & (corner[1] + x <= width - WIDE)
            fits = fits & (corner[0] + y >= 0) & (corner[0] + y <= height - TALL)
            cost = tl.where(fits | (inside == 0), cost, float("inf"))
            # One integer orders ties by length, y and x, and holds the vector.
            rank = (x * x + y * y).to(tl.int64) * (_SPAN * _SPAN) + ((y + _MIDDLE) * _SPAN + x + _MIDDLE)
            wins = (cost < least) | ((cost == least) & (rank < winner))
            least, winner = tl.where(wins, cost, least), tl.where(wins, rank, winner)
    out = vectors + 2 * (frame * rows * columns + number)
    tl.store(out, winner % _SPAN - _MIDDLE, exists)
    tl.store(out + 1, winner // _SPAN % _SPAN - _MIDDLE, exists)


def best_nearby(
    current: Tensor, previous: Tensor, centres: Tensor, size: int, radius: int, inside: bool, doubles: bool
) -> Tensor:
    return _best(current, previous, centres, centres, size, NEARBY, radius, inside, doubles)


def best_of_neighbours(current: Tensor, previous: Tensor, vectors: Tensor, size: int) -> Tensor:
    return _best(current, previous, vectors, vectors, size, NEIGHBOURS)


def best_of_typical(current: Tensor, previous: Tensor, vectors: Tensor, typical: Tensor, size: int) -> Tensor:
    return _best(current, previous, vectors, typical, size, TYPICAL)


def _best(
    current: Tensor, previous: Tensor, centres: Tensor, typical: Tensor, size: int, kind: int,
    radius: int = 0, inside: bool = False, doubles: bool = False,
) -> Tensor:  # fmt: skip
    count, height, width = current.shape
    vectors = centres.new_empty(count, height // size, width // size, 2, dtype=torch.int64)
    given = centres.long().contiguous(), *centres.shape[1:3], typical.long().contiguous()
    on_blocks(
        _search, current, previous, vectors, (size, size), *given, kind, radius, int(inside), int(doubles)
    )
    return vectors


def on_blocks(
    function: Any, x: Tensor, y: Tensor, vectors: Tensor, block: tuple[int, int], *rest: Any
) -> None:
    pixels, (rows, columns) = triton.next_power_of_2(block[0] * block[1]), vectors.shape[-3:-1]
    if pixels > _MOST_PIXELS:
        raise NoKernelError
    blocks = max(LANES // pixels, 1)
    tensors = x.float().contiguous(), y.float().contiguous(), vectors.long().contiguous()
    programs = -(-len(x) * rows * columns // blocks)
    launch(function, programs, *x.shape, rows, columns, *tensors, *rest, *block, blocks, pixels)


@kernel
def _whole_numbers(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    factor: float, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    source = x, x_plane, x_row, x_gain, x_offset
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(column, width, 1, IGNORED)
    for step in range(rows):
        whole = rounded(read_row(source, plane, top + step, height, columns, live, IGNORED)[0] * factor)
        whole = tl.where(tl.abs(whole) < float("inf"), whole, 0.0)
        tl.store(
            out + place_of(plane, top + step, column, height, width), whole, live & (top + step < height)
        )


def whole_numbers(samples: Tensor, scale: Scale, factor: float) -> Tensor:
    out = new_floats(samples, *samples.shape)
    strips = Strips.of(samples.shape[:-2].numel(), *samples.shape[-2:])
    strips.launch(_whole_numbers, *planes_of(samples, scale), float(factor), out)
    return out
