"""Fixation tubes: a block followed back in time, and the distortion that it meets on the way.

Time runs over a history and then the chunk. Tubes are (N, T, length, blocks), the newest frame first.
"""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.formulas import Several, Values, maximum, where
from torchvqa.backends.operation import with_kernels
from torchvqa.ops.blocks import block_corners


def tube_step(
    tube: Several, newer: Values, older: Values, exists: Values, fast: float, slow: float, threshold: float
) -> Several:
    """Takes the sample `newer` into a tube that is walked back in time. Its oldest sample is its own `older`.

    The filter y += gain · (x − y) gives a sample its gain, times what the newer ones left. A tube holds the
    weighted sum, the sum of the weights, the largest step, the sign changes, and the last sign.
    """
    total, mass, largest, changes, sign = tube
    step = newer - older
    direction = where(threshold < step, 1.0, 0.0) - where(step < -threshold, 1.0, 0.0)
    weight = where(direction == 0, exists * slow, exists * fast) * (1 - mass)
    turned, last_sign = where(direction * sign < 0, 1.0, 0.0), where(direction == 0, sign, direction)
    largest = maximum(largest, step * direction)
    return total + weight * newer, mass + weight, largest, changes + turned, last_sign


def _example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    (height, width), length = (max(side, 2 * size) for side in draw.shape[1:]), 5
    vectors = draw.integers(-9, 10, 1, draw.shape[0] + length - 1, height // size, width // size, 2)
    boxes = draw.shares(*vectors.shape[:2], height - size + 1, width - size + 1)
    return boxes, vectors, vectors.float(), (height, width), size, length, 1, False, 0.2, 0.1, 0.1


@with_kernels(_example, samples=1)
def follow_tubes(
    boxes: Tensor, vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int,
    first: int, half_size: bool, fast: float, slow: float, threshold: float,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    """`_filter`'s results (N, T, blocks), from a block's mean at every place, (N, length − 1 + T, h, w).

    `vectors` and `dominant` are (N, length − 1 + T, rows, columns, 2). The clip starts at the time `first`.
    """
    time, top, left = _trace(vectors, dominant, frame, size, length, first)
    return _filter(_sample(boxes, time, top, left, half_size), time, fast, slow, threshold)


def _trace(
    vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int, first: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The (time, top, left) of each tube's blocks.

    A tube ends at the clip's start, or where the dominant motion takes it out of the picture. It then stays.
    """
    count, times, rows, columns, _ = vectors.shape
    shape = (count, times - length + 1, rows * columns)
    left, top = (
        corner.expand(shape) for corner in block_corners(vectors, (size, size)).view(-1, 2).unbind(-1)
    )
    time = torch.arange(length - 1, times, device=vectors.device).view(1, -1, 1).expand(shape)
    fields = [component.flatten(1) for field in (vectors, dominant) for component in field.unbind(-1)]
    centre, (height, width) = (size - 1) / 2, frame

    steps = [(time, top, left)]
    for _ in range(length - 1):
        row = ((top + size // 2) // size).clamp(max=rows - 1)
        column = ((left + size // 2) // size).clamp(max=columns - 1)
        index = ((time * rows + row) * columns + column).flatten(1)
        x, y, drift_x, drift_y = (field.gather(1, index).view(shape) for field in fields)
        across, down = left + centre + drift_x, top + centre + drift_y
        goes_on = (across >= 0) & (across <= width - 1) & (down >= 0) & (down <= height - 1) & (time > first)
        time = time - goes_on.long()
        top = torch.where(goes_on, (top + y).clamp(0, height - size), top)
        left = torch.where(goes_on, (left + x).clamp(0, width - size), left)
        steps.append((time, top, left))
    time, top, left = (torch.stack(part, dim=2) for part in zip(*steps, strict=True))
    return time, top, left


def _sample(boxes: Tensor, time: Tensor, top: Tensor, left: Tensor, half_size: bool) -> Tensor:
    height, width = boxes.shape[-2:]

    def at(row: Tensor, column: Tensor) -> Tensor:
        return (
            boxes.flatten(1).gather(1, ((time * height + row) * width + column).flatten(1)).view(time.shape)
        )

    if not half_size:
        return at(top, left)
    # A block at an odd position covers half of the cells along its edges.
    corners = [at((top + down) >> 1, (left + across) >> 1) for down in (0, 1) for across in (0, 1)]
    return (corners[0] + corners[1] + corners[2] + corners[3]) / 4


def _filter(
    tubes: Tensor, time: Tensor, fast: float, slow: float, threshold: float
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each tube's smoothed distortion, largest step and sign changes, and 1 if its newest step is seen.

    The filter is divided by its response to ones. Started from the oldest sample instead, it would give that
    one the most weight.
    """
    values, times = tubes.unbind(2), time.unbind(2)
    tube: Several = (torch.zeros_like(values[0]),) * 5
    for at, (newer, older) in enumerate(zip(values, [*values[1:], values[-1]], strict=True)):
        exists = (times[at] == times[0] - at).to(tubes.dtype)
        tube = tube_step(tube, newer, older, exists, fast, slow, threshold)
        if not at:
            is_open = tube[4].abs()
    return tube[0] / tube[1], tube[2], tube[3], is_open
