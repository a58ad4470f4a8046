"""The descent on saliency volumes, on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, for_lanes, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import REPEAT, mirrored
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.ops.volumes.definition import next_velocity

_next_velocity = for_lanes(next_velocity)


@kernel
def _descend(
    count: int, height: int, width: int, rows: int, volume: Pointer, start: Pointer, velocity: Pointer,
    finer: Pointer, coarser: Pointer, frames: int, data: float, smoothness: float, other_scales: float,
    size: float, momentum: float, new_volume: Pointer, new_velocity: Pointer, total: Pointer,
    LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are single rows."""
    frame, row, column, live = strip_of(count, height, width, rows, LANES)
    clip, time, box = frame // frames, frame % frames, tl.full((LANES,), 0, tl.float32)
    few, tall, short, below = (frames + 1) // 2, (height + 1) // 2, (width + 1) // 2, box
    for near in range(27):
        when = clip * frames + mirrored(time + near // 9 - 1, frames, REPEAT)
        down = mirrored(row + near // 3 % 3 - 1, height, REPEAT)
        across = mirrored(column + near % 3 - 1, width, REPEAT)
        box += tl.load(volume + place_of(when, down, across, height, width), live, 0.0)
    for near in range(8):
        when = clip * few + tl.minimum((time + near // 4) // 2, few - 1)
        down = tl.minimum((row + near // 2 % 2) // 2, tall - 1)
        across = tl.minimum((column + near % 2) // 2, short - 1)
        below += tl.load(coarser + place_of(when, down, across, tall, short), live, 0.0) * 0.125
    at = place_of(frame, row, column, height, width)
    value = tl.load(volume + at, live)
    pulls = tl.load(start + at, live), box, tl.load(finer + at, live) + below
    moved = _next_velocity(
        value, tl.load(velocity + at, live), pulls, (data, smoothness, 1 / other_scales, size, momentum)
    )
    tl.store(new_volume + at, value + moved, live)
    tl.store(new_velocity + at, moved, live)
    tl.store(total + at, value + below, live)


def descend(
    volume: Tensor, start: Tensor, velocity: Tensor, finer: Tensor, coarser: Tensor, *settings: float
) -> tuple[Tensor, ...]:
    out, (count, frames, height, width) = [new_floats(volume, *volume.shape) for _ in range(3)], volume.shape
    dense = [tensor.float().contiguous() for tensor in (volume, start, velocity, finer, coarser)]
    Strips(count * frames, height, width, rows=1).launch(
        _descend, *dense, frames, *map(float, settings), *out
    )
    return tuple(out)
