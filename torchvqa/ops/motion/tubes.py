"""Fixation tubes: a block followed back in time, and the distortion that it meets on the way.

Time runs over a history and then the chunk. Tubes are (N, T, length, blocks), the newest frame first.
"""

import math

import torch
from torch import Tensor

from torchvqa.ops.motion.blocks import block_corners


def trace_tubes(
    vectors: Tensor, dominant: Tensor, length: int, size: int, frame: tuple[int, int]
) -> tuple[Tensor, Tensor, Tensor]:
    """The (time, top, left) of each tube's blocks, from vectors (N, length − 1 + T, rows, columns, 2).

    A tube that the dominant motion takes out of the picture stays at its last block.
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
        goes_on = (across >= 0) & (across <= width - 1) & (down >= 0) & (down <= height - 1)
        time = time - goes_on.long()
        top = torch.where(goes_on, (top + y).clamp(0, height - size), top)
        left = torch.where(goes_on, (left + x).clamp(0, width - size), left)
        steps.append((time, top, left))
    time, top, left = (torch.stack(part, dim=2) for part in zip(*steps, strict=True))
    return time, top, left


def box_means(maps: Tensor, size: int) -> Tensor:
    """The mean of the size×size square at every position where it fits."""
    for dim in (-2, -1):
        shifts = [maps.narrow(dim, start, maps.shape[dim] - size + 1) for start in range(size)]
        maps = sum(shifts[1:], shifts[0]) / size
    return maps


def sample_tubes(boxes: Tensor, time: Tensor, top: Tensor, left: Tensor, half_size: bool) -> Tensor:
    """The distortion along each tube, from `box_means` (N, times, h, w)."""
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


def filter_tubes(
    tubes: Tensor, gains: tuple[float, float], threshold: float, strength: float, changes: tuple[float, float]
) -> tuple[Tensor, Tensor]:
    """Each tube's perceived distortion, and its largest step: both (N, T, blocks).

    `gains` are of the fast and the slow filter; `changes` is the most annoying count of sign changes, and
    the spread about it.
    """
    values = tubes.unbind(2)[::-1]
    filtered = values[0]
    largest, sign, count = (torch.zeros_like(filtered) for _ in range(3))
    for older, newer in zip(values, values[1:], strict=False):  # noqa: RUF007
        step = newer - older
        seen = step.abs() > threshold
        filtered = filtered + (newer - filtered) * (gains[1] + (gains[0] - gains[1]) * seen.to(step.dtype))
        largest = torch.maximum(largest, step.abs() * seen)
        direction = step.detach().sign() * seen
        count, sign = count + (direction * sign < 0), torch.where(seen, direction, sign)
    annoyance = torch.exp(((count - changes[0]) / (changes[1] * math.sqrt(2))).square().neg())
    return filtered * (1 + strength * largest * annoyance), largest
