"""Estimates how much of a concealed cell is wrong, from 0 to 1.

The concealed picture cannot say: it is smooth just where most was lost. But a place that was changing
before the loss is hard to conceal, and so is one that the concealment itself has changed.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.bitstream.prediction import Floats, Reference
from torchvqa.ops.block_ssim.definition import block_ssim
from torchvqa.ops.inheritance.definition import CELL

_K1, _K2 = 0.01, 0.03  # SSIM's


def change(luma: Tensor, before: Reference | None, peak: int, grid: tuple[int, int]) -> Floats:
    """1 − SSIM of each cell and the same place `before`. With nothing before, it is all new."""
    if before is None:
        return np.ones(grid, np.float32)
    margins = 0, grid[1] * CELL - luma.shape[1], 0, grid[0] * CELL - len(luma)
    x, y = (F.pad(plane.float()[None], margins, "replicate") for plane in (luma, before.luma))
    still = torch.zeros(1, *grid, 2, dtype=torch.int64, device="cpu")
    ssim = block_ssim(x, y, still, (CELL, CELL), (_K1 * peak) ** 2, (_K2 * peak) ** 2)
    return (1 - ssim[0].numpy()).clip(0, 1)


def of_concealment(own_change: Floats, source: Reference | None) -> Floats:
    """For cells that are concealed from `source`, whose own damage comes on top."""
    if source is None:
        return np.sqrt(own_change)
    earlier = own_change if source.change is None else source.change
    return 1 - (1 - np.sqrt((own_change + earlier) / 2)) * (1 - source.damage[1])
