"""Finds which reference frame each distorted frame shows, from thumbnails."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.media.pixels import PixelLayout
from torchvqa.ops.pixels.colour import code_levels

Thumbnails = NDArray[np.float32]  # (frames, cells), at a scale of 255

_GRID, _ROWS_A_CELL = (36, 48), 4
# Costs are natural logarithms of a squared error over the least that the frame has with any other.
_NOISE = 0.05  # added to squared errors, so that equal frames match equally
_TOLERATED = 0.15  # compression alone makes a neighbour look this much better
_CHANGE = 2.0  # of an offset, or of each drop or repeat
_UNMATCHED = 0.3  # of a frame before the reference's start or after its end
_RELATED = 0.5  # the most error of a true match, as a share of the frames' variance


def thumbnails(planes: list[Tensor], layout: PixelLayout) -> Thumbnails:
    """The mean luma of a grid of cells. It uses NumPy, to run on a decoding thread."""
    shares = (0.299, 0.587, 0.114) if layout.is_rgb else (1.0,)
    count, height, width = planes[0].shape
    rows, columns = min(_GRID[0], height), min(_GRID[1], width)
    tall, wide = height // rows, width // columns
    total: Any = np.float32(0)
    for plane, share in zip(planes, shares, strict=False):
        cells = (plane.numpy() if plane.is_cpu else plane)[:, : rows * tall, : columns * wide]
        lines = cells.reshape(count, rows, tall, -1)[:, :, :: -(-tall // _ROWS_A_CELL)]
        total = total + _cell_sums(lines, wide, layout.bit_depth) * (share / (lines.shape[2] * wide))
    black, span = code_levels(layout.bit_depth, layout.full_range, chroma=False)
    return np.asarray((total / (2**layout.bit_depth - 1) - black) * (255 / span), np.float32)


def _cell_sums(lines: Tensor | NDArray[Any], wide: int, bit_depth: int) -> Thumbnails:
    """From (frames, rows of cells, lines, samples). Of a frame on a GPU, only these come to the host."""
    if isinstance(lines, Tensor):
        return lines.unflatten(3, (-1, wide)).sum((2, 4), dtype=torch.float32).flatten(1).cpu().numpy()
    sums = lines.sum(2, dtype=np.uint16 if bit_depth < 15 else np.uint32).astype(np.float32)
    return np.einsum("tcw->tc", sums.reshape(len(lines), -1, wide))


def best_match(
    distorted: Thumbnails, reference: Thumbnails, expected: int, reach: int
) -> NDArray[np.int64] | None:
    """The reference's frame for each distorted one, or None if the two are not of the same content.

    The numbers never fall, and lie outside the reference where it has no such frame. The search covers
    ±`reach` about frame t + `expected`, and leaves that line only on clear evidence (by Viterbi's method).
    """
    x, y = torch.from_numpy(distorted), torch.from_numpy(reference)
    x, y, variance = x - y.mean(0), y - y.mean(0), float(y.var(correction=0))
    errors = torch.cdist(x, y).square().numpy() / x.shape[1]
    line = np.arange(len(x)) + expected
    numbers = line[:, None] + np.arange(-reach, reach + 1)
    inside = (numbers >= 0) & (numbers < len(y))
    logs = np.where(inside, np.log(np.take_along_axis(errors, numbers.clip(0, len(y) - 1), 1) + _NOISE), 99)
    excess = logs - logs.min(1, keepdims=True)
    costs = np.where(inside, np.maximum(excess - _TOLERATED, 0) + 0.02 * excess, _UNMATCHED)

    path = line if costs[:, reach].sum() <= _CHANGE else line + _cheapest_path(costs) - reach
    matched = np.flatnonzero((path >= 0) & (path < len(y)))
    related = len(matched) and np.median(errors[matched, path[matched]]) <= _RELATED * variance + 25
    return path if related else None


def _cheapest_path(costs: NDArray[np.float64]) -> NDArray[np.int64]:
    """A repeated frame lowers the offset by one; dropped frames raise it by any number."""
    frames, offsets = costs.shape
    totals = np.empty_like(costs)
    # Of offsets that fit equally, as in a scene that repeats, the smallest wins.
    distance = np.abs(np.arange(offsets) - offsets // 2)
    totals[0] = costs[0] + _CHANGE * (distance > 0) + 1e-4 * distance
    for frame in range(1, frames):
        before = totals[frame - 1]
        changed = np.minimum.accumulate(np.append(before, np.inf))[1:]
        totals[frame] = costs[frame] + np.minimum(before, changed + _CHANGE)
    path = [int(totals[-1].argmin())]
    for before in totals[-2::-1]:
        origin = int(before[: path[-1] + 2].argmin())
        path.append(origin if before[origin] + _CHANGE < before[path[-1]] else path[-1])
    return np.array(path[::-1])
