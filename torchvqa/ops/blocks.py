"""Grids of blocks on (B, H, W).

Vectors are integers of shape (B, rows, columns, 2), in (x, y) order. Blocks come as
(B, height, width, rows · columns): with the block index last, every operation vectorises over it.
"""

import torch
from torch import Tensor


def split_blocks(planes: Tensor, size: int) -> Tensor:
    """The whole blocks of each plane; a remainder at the right or the bottom is left out."""
    count, height, width = planes.shape
    rows, columns = height // size, width // size
    grid = planes[:, : rows * size, : columns * size].reshape(count, rows, size, columns, size)
    return grid.permute(0, 2, 4, 1, 3).reshape(count, size, size, rows * columns)


def block_corners(vectors: Tensor, block: tuple[int, int]) -> Tensor:
    """The top left (x, y) of each block of the grid that `vectors` is on: (rows, columns, 2)."""
    rows, columns = vectors.shape[-3:-1]
    top = torch.arange(0, rows * block[0], block[0], device=vectors.device)
    left = torch.arange(0, columns * block[1], block[1], device=vectors.device)
    return torch.stack(torch.meshgrid(left, top, indexing="xy"), dim=-1)


def gather_patches(planes: Tensor, corners: Tensor, size: tuple[int, int]) -> Tensor:
    """Patches of `size` = (height, width) at `corners` (B, rows, columns, 2). The frame's edge repeats."""
    count, height, width = planes.shape
    left, top = corners.reshape(count, 1, -1, 2).unbind(-1)
    rows = (top + torch.arange(size[0], device=planes.device).unsqueeze(1)).clamp(0, height - 1)
    columns = (left + torch.arange(size[1], device=planes.device).unsqueeze(1)).clamp(0, width - 1)
    index = (rows * width).unsqueeze(2) + columns.unsqueeze(1)
    return planes.flatten(1).gather(1, index.flatten(1)).view(index.shape)


def displaced_blocks(planes: Tensor, vectors: Tensor, block: tuple[int, int]) -> Tensor:
    """The block that each vector points to."""
    return gather_patches(planes, block_corners(vectors, block) + vectors, block)


def compensate(previous: Tensor, vectors: Tensor, size: int) -> Tensor:
    """Predict whole frames from `previous`. Pixels past the last whole block take the nearest vector."""
    count, height, width = previous.shape
    rows, columns = -(-height // size), -(-width // size)
    blocks = displaced_blocks(previous, spread(vectors, rows, columns, 1), (size, size))
    frames = blocks.view(count, size, size, rows, columns).permute(0, 3, 1, 4, 2)
    return frames.reshape(count, rows * size, columns * size)[:, :height, :width]


def spread(field: Tensor, rows: int, columns: int, factor: int) -> Tensor:
    """Repeat each cell of (B, r, c, ...) `factor` times each way, and its edge as far as needed."""
    row = (torch.arange(rows, device=field.device) // factor).clamp(max=field.shape[1] - 1)
    column = (torch.arange(columns, device=field.device) // factor).clamp(max=field.shape[2] - 1)
    return field.index_select(2, column).index_select(1, row)
