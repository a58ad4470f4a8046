"""Fixation tubes on a GPU, with a lane for each."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.ops.tubes.definition import tube_step

_tube_step = for_lanes(tube_step)


@inlined
def _box(boxes: Lanes, time: Lanes, top: Lanes, left: Lanes, live: Lanes) -> Lanes:
    means, height, width, half_size = boxes
    at = means + place_of(time, top >> half_size, left >> half_size, height, width)
    down, across = (top & half_size) * width, left & half_size
    upper = tl.load(at, live, 0.0) + tl.load(at + across, live, 0.0)
    return (upper + tl.load(at + down, live, 0.0) + tl.load(at + down + across, live, 0.0)) * 0.25


@kernel
def _follow_tubes(
    count: int, height: int, width: int, rows: int, means: Pointer, box_rows: int, box_columns: int,
    vectors: Pointer, dominant: Pointer, tall: int, wide: int, size: int, times: int, length: int, first: int,
    half_size: int, fast: float, slow: float, threshold: float,
    smoothed: Pointer, largest: Pointer, changes: Pointer, is_open: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are single rows of blocks."""
    frame, row, column, live = strip_of(count, height, width, rows, LANES)
    frames, boxes = times - length + 1, (means, box_rows, box_columns, half_size)
    time, top, left = frame // frames * times + frame % frames + length - 1, row * size, column * size
    place, centre = place_of(frame, row, column, height, width), (size - 1) * 0.5
    tube, newer, exists = (tl.full((LANES,), 0, tl.float32),) * 5, _box(boxes, time, top, left, live), live
    for age in range(length):
        down, across = (top + size // 2) // size, (left + size // 2) // size
        at = 2 * place_of(
            time - age, tl.minimum(down, height - 1), tl.minimum(across, width - 1), height, width
        )
        x = left + centre + tl.load(dominant + at, exists, 0.0)
        y = top + centre + tl.load(dominant + at + 1, exists, 0.0)
        goes_on = exists & (x >= 0) & (x <= wide - 1) & (y >= 0) & (y <= tall - 1)
        goes_on = goes_on & (age < length - 1) & (frame % frames + length - 1 - age > first)
        left = tl.minimum(tl.maximum(left + tl.load(vectors + at, goes_on, 0).to(tl.int32), 0), wide - size)
        top = tl.minimum(tl.maximum(top + tl.load(vectors + at + 1, goes_on, 0).to(tl.int32), 0), tall - size)
        older = tl.where(goes_on, _box(boxes, time - age - 1, top, left, goes_on), newer)
        tube = _tube_step(tube, newer, older, exists.to(tl.float32), fast, slow, threshold)
        newer, exists = older, goes_on
        if age == 0:
            tl.store(is_open + place, tl.abs(tube[4]), live)
    tl.store(smoothed + place, tube[0] / tube[1], live)
    tl.store(largest + place, tube[2], live)
    tl.store(changes + place, tube[3], live)


def follow_tubes(
    boxes: Tensor, vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int,
    first: int, half_size: bool, fast: float, slow: float, threshold: float,
) -> tuple[Tensor, ...]:  # fmt: skip
    count, times, rows, columns, _ = vectors.shape
    out = [new_floats(boxes, count, times - length + 1, rows * columns) for _ in range(4)]
    fields = vectors.long().contiguous(), dominant.float().contiguous()
    settings = size, times, length, first, int(half_size), float(fast), float(slow), float(threshold)
    strips = Strips(count * (times - length + 1), rows, columns, rows=1)
    strips.launch(
        _follow_tubes, boxes.float().contiguous(), *boxes.shape[2:], *fields, *frame, *settings, *out
    )
    return tuple(out)
