"""What cells inherit, on a GPU, with a lane for each."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import REPEAT, mirrored
from torchvqa.backends.cuda.strips import Strips, strip_of
from torchvqa.ops.inheritance.definition import CELL, SAMPLES

_CELL, _SAMPLES = tl.constexpr(CELL), tl.constexpr(SAMPLES)


@inlined
def _sample(frame: Pointer, row: Lanes, column: Lanes, height: int, width: int, live: Lanes) -> Lanes:
    at = mirrored(row, height, REPEAT) * width + mirrored(column, width, REPEAT)
    return tl.load(frame + at, live, 0).to(tl.float32)


@kernel
def _inherit(
    count: int, height: int, width: int, rows: int, current: Pointer, previous: Pointer, tall: int, wide: int,
    vectors: Pointer, maps: Pointer, layers: int, costs: Pointer, taken: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are single rows of cells."""
    _, row, column, live = strip_of(count, height, width, rows, LANES)
    cell, cost = row * width + column, tl.full((LANES,), 0, tl.float32)
    x = column * _CELL + tl.load(vectors + 2 * cell, live, 0.0)
    y = row * _CELL + tl.load(vectors + 2 * cell + 1, live, 0.0)
    left, top = tl.floor(x + 0.5).to(tl.int32), tl.floor(y + 0.5).to(tl.int32)
    for down in tl.static_range(4):
        for across in tl.static_range(4):
            value = _sample(
                current, row * _CELL + _SAMPLES[down], column * _CELL + _SAMPLES[across], tall, wide, live
            )
            cost += tl.abs(
                value - _sample(previous, top + _SAMPLES[down], left + _SAMPLES[across], tall, wide, live)
            )
    tl.store(costs + cell, cost, live)
    x = tl.minimum(tl.maximum(x / _CELL, 0.0), width - 1.0)
    y = tl.minimum(tl.maximum(y / _CELL, 0.0), height - 1.0)
    left, top = x.to(tl.int32), y.to(tl.int32)
    for layer in range(layers):
        plane = maps + layer * height * width
        upper = _sample(plane, top, left, height, width, live)
        lower = _sample(plane, top + 1, left, height, width, live)
        upper += (_sample(plane, top, left + 1, height, width, live) - upper) * (x - left)
        lower += (_sample(plane, top + 1, left + 1, height, width, live) - lower) * (x - left)
        tl.store(taken + layer * height * width + cell, upper + (lower - upper) * (y - top), live)


def inherit(current: Tensor, previous: Tensor, vectors: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    out = new_floats(maps, *maps.shape[1:]), new_floats(maps, *maps.shape)
    frames = current.contiguous(), previous.contiguous()
    dense = [tensor.float().contiguous() for tensor in (vectors, maps)]
    Strips(1, maps.shape[1], maps.shape[2], rows=1).launch(
        _inherit, *frames, *current.shape, *dense, len(maps), *out
    )
    return out
