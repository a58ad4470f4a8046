"""The sums of absolute differences that block matching compares."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.blocks import block_corners, gather_patches, patches_by_rows, split_blocks
from torchvqa.ops.fusion import stored


class Candidates(NamedTuple):
    """Vectors and their costs, each (B, candidates, rows, columns)."""

    costs: Tensor
    x: Tensor
    y: Tensor


class BlockCosts:
    """The cost of predicting each block of frames (B, H, W) from a displaced block of `previous`.

    Eagerly, patches are copied out and compared across all blocks at once. Compiled, a block's rows are
    compared where they lie.
    """

    def __init__(self, current: Tensor, previous: Tensor, size: int) -> None:
        self._previous, self._size = previous, size
        if torch.compiler.is_compiling():
            self._blocks = current.unfold(1, size, size).unfold(2, size, size)
        else:
            self._blocks = split_blocks(current, size)

    def around(self, centres: Tensor, radius: int, inside: bool) -> Candidates:
        """Every vector within ±radius of `centres` (B, rows, columns, 2), in raster order.

        With `inside`, a block that leaves the frame costs infinity; else the frame's edge repeats.
        """
        size, side = self._size, 2 * radius + 1
        offset = torch.arange(side * side, device=centres.device).view(-1, 1, 1)
        x, y = (stored(part) for part in centres.unsqueeze(1).unbind(-1))
        x, y = x + (offset % side - radius), y + (offset // side - radius)
        corners = block_corners(centres, (size, size))
        if torch.compiler.is_compiling():
            costs = self._in_place(x, y, inside)
        else:
            patches = gather_patches(self._previous, corners + centres - radius, (size + 2 * radius,) * 2)
            windows = patches.unfold(1, size, 1).unfold(2, size, 1).movedim(3, -1)
            # A row of offsets at a time bounds the temporary.
            costs = torch.cat([self._of_patches(row) for row in windows.unbind(1)], dim=1).view(x.shape)
        if inside:
            (left, top), (height, width) = corners.unbind(-1), self._previous.shape[1:]
            fits = (x >= -left) & (x <= width - size - left) & (y >= -top) & (y <= height - size - top)
            costs = torch.where(fits, costs, torch.inf)
        return Candidates(costs, x, y)

    def of(self, fields: list[Tensor], inside: bool) -> Candidates:
        """Fields of vectors (B, rows, columns, 2). `inside` promises that no block leaves the frame."""
        size, vectors = self._size, torch.stack(fields, dim=1)
        x, y = (stored(part) for part in vectors.unbind(-1))
        if torch.compiler.is_compiling():
            return Candidates(self._in_place(x, y, inside), x, y)
        # One gather serves all fields, as if they were more rows of blocks.
        corners = (block_corners(vectors, (size, size)) + vectors).flatten(1, 2)
        patches = gather_patches(self._previous, corners, (size, size)).unflatten(-1, (len(fields), -1))
        return Candidates(self._of_patches(patches.movedim(3, 1)).view(x.shape), x, y)

    def _of_patches(self, patches: Tensor) -> Tensor:
        return (patches - self._blocks.unsqueeze(1)).abs_().sum((-3, -2))

    def _in_place(self, x: Tensor, y: Tensor, inside: bool) -> Tensor:
        """Candidates go within rows of blocks, so that a row's pixels stay in the cache for all of them."""
        size, (rows, columns) = self._size, x.shape[2:]
        left = x.transpose(1, 2) + torch.arange(columns, device=x.device) * size
        top = y.transpose(1, 2) + torch.arange(rows, device=x.device).view(-1, 1, 1) * size
        patches = patches_by_rows(self._previous, left, top, (size, size), inside)
        return stored((patches - self._blocks.unsqueeze(2)).abs().sum((-2, -1))).transpose(1, 2)
