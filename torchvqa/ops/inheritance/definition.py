"""What the 8×8 cells of a coded frame take from a reference, along vectors that may have fractions."""

from typing import Any

from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import UNSCALED, scale_codes
from torchvqa.ops.blocks import block_corners
from torchvqa.ops.maths import constant

CELL = 8  # the smallest block that FFmpeg exports a vector for
SAMPLES = (0, 2, 5, 7)  # of a cell's rows and columns, for comparing it


def _example(draw: Draw) -> tuple[Any, ...]:
    grid = [side // CELL + 1 for side in draw.shape[1:]]
    return *draw.integers(0, 256, 2, *draw.shape[1:]), 16 * draw.shares(*grid, 2) - 8, draw.shares(2, *grid)


@with_kernels(_example, samples=2)
def inherit(current: Tensor, previous: Tensor, vectors: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    """Each cell's cost against the place (rows, columns, 2) that it points to, and the `maps` there.

    The frames are (H, W), and the maps (count, rows, columns). The cost sums absolute differences.
    """
    corners, (rows, columns) = block_corners(vectors, (CELL, CELL)), vectors.shape[:2]
    places, offsets = corners + vectors, constant(SAMPLES, corners).view(-1, 1, 1)

    def samples(frame: Tensor, at: Tensor) -> Tensor:
        left, top = at.unbind(-1)
        down, across = (top + offsets).clamp(0, len(frame) - 1), (left + offsets).clamp(0, frame.shape[1] - 1)
        return scale_codes(frame, UNSCALED).take(down.unsqueeze(1) * frame.shape[1] + across)

    costs = (samples(current, corners) - samples(previous, (places + 0.5).floor().long())).abs().sum((0, 1))
    x, y = (places[..., 0] / CELL).clamp(0, columns - 1), (places[..., 1] / CELL).clamp(0, rows - 1)
    left, top = x.long(), y.long()
    right, bottom = (left + 1).clamp(max=columns - 1), (top + 1).clamp(max=rows - 1)
    upper, lower = (maps[:, row, left].lerp(maps[:, row, right], x - left) for row in (top, bottom))
    return costs, upper.lerp(lower, y - top)
