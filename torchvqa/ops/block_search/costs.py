"""The sums of absolute differences that block matching compares."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.blocks import block_corners, gather_patches, split_blocks


class Candidates(NamedTuple):
    """Vectors and their costs, each (B, candidates, rows, columns)."""

    costs: Tensor
    x: Tensor
    y: Tensor


class BlockCosts:
    """The cost of predicting each block of frames (B, H, W) from a displaced block of `previous`."""

    def __init__(self, current: Tensor, previous: Tensor, size: int) -> None:
        self._previous, self._size = previous, size
        self._blocks = split_blocks(current, size)

    def around(self, centres: Tensor, radius: int, inside: bool) -> Candidates:
        """Every vector within ±radius of `centres` (B, rows, columns, 2), in raster order.

        With `inside`, a block that leaves the frame costs infinity; else the frame's edge repeats.
        """
        size, side = self._size, 2 * radius + 1
        offset = torch.arange(side * side, device=centres.device).view(-1, 1, 1)
        x, y = centres.unsqueeze(1).unbind(-1)
        x, y = x + (offset % side - radius), y + (offset // side - radius)
        corners = block_corners(centres, (size, size))
        patches = gather_patches(self._previous, corners + centres - radius, (size + 2 * radius,) * 2)
        windows = patches.unfold(1, size, 1).unfold(2, size, 1).movedim(3, -1)
        # A row of offsets at a time bounds the temporary.
        costs = torch.cat([self._of_patches(row) for row in windows.unbind(1)], dim=1).view(x.shape)
        if inside:
            (left, top), (height, width) = corners.unbind(-1), self._previous.shape[1:]
            fits = (x >= -left) & (x <= width - size - left) & (y >= -top) & (y <= height - size - top)
            costs = torch.where(fits, costs, torch.inf)
        return Candidates(costs, x, y)

    def of(self, vectors: Tensor) -> Candidates:
        """Fields of vectors (B, fields, rows, columns, 2)."""
        size = self._size
        x, y = vectors.unbind(-1)
        # One gather serves all fields, as if they were more rows of blocks.
        corners = (block_corners(vectors, (size, size)) + vectors).flatten(1, 2)
        patches = gather_patches(self._previous, corners, (size, size)).unflatten(-1, (vectors.shape[1], -1))
        return Candidates(self._of_patches(patches.movedim(3, 1)).view(x.shape), x, y)

    def _of_patches(self, patches: Tensor) -> Tensor:
        return (patches - self._blocks.unsqueeze(1)).abs_().sum((-3, -2))
