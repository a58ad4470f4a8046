"""Fixation tubes: a block followed back in time, and the distortion that it meets on the way.

Time runs over a history and then the chunk. Tubes are (N, T, length, blocks), the newest frame first.
"""

import torch
from torch import Tensor

from torchvqa.ops.motion.blocks import block_corners


def follow_tubes(
    boxes: Tensor, vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int,
    first: int, half_size: bool, fast: float, slow: float, threshold: float,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    """`_filter`'s results (N, T, blocks), from `box_means` (N, length − 1 + T, h, w).

    `vectors` and `dominant` are (N, length − 1 + T, rows, columns, 2). The clip starts at the time `first`.
    """
    time, top, left = _trace(vectors, dominant, frame, size, length, first)
    return _filter(_sample(boxes, time, top, left, half_size), time, fast, slow, threshold)


def box_means(maps: Tensor, size: int) -> Tensor:
    """The mean of the size×size square at every position where it fits."""
    for dim in (-2, -1):
        shifts = [maps.narrow(dim, start, maps.shape[dim] - size + 1) for start in range(size)]
        maps = sum(shifts[1:], shifts[0]) / size
    return maps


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

    The filter y += gain · (x − y) starts from zero, and is divided by its response to ones. Started from the
    oldest sample instead, it would give that one the most weight.
    """
    values, times = tubes.unbind(2)[::-1], time.unbind(2)[::-1]
    filtered = values[0] * slow
    mass, largest = torch.full_like(filtered, slow), torch.zeros_like(filtered)
    sign = count = direction = largest
    for at in range(1, len(values)):
        step = values[at] - values[at - 1]
        seen = step.abs() > threshold
        gain = (slow + (fast - slow) * seen.to(step.dtype)) * (times[at] > times[at - 1])
        filtered, mass = filtered + (values[at] - filtered) * gain, mass + (1 - mass) * gain
        largest = torch.maximum(largest, step.abs() * seen)
        direction = step.detach().sign() * seen
        count, sign = count + (direction * sign < 0), torch.where(seen, direction, sign)
    return filtered / mass, largest, count, direction.abs()
