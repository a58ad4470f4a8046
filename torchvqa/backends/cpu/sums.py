"""Sums over tiles. Each task has its own, and they are added in one order, whichever thread made them."""

import numpy as np
import torch
from torch import Tensor


def tile_sums(tasks: int, count: int) -> Tensor:
    """Zeros for a kernel to fill."""
    return torch.from_numpy(np.zeros((tasks, count)))


def plane_sums(sums: Tensor, batch: torch.Size, factor: float = 1) -> list[Tensor]:
    """Each sum in float32, of the shape `batch`, from `tile_sums` whose tasks go plane by plane."""
    totals = np.add.reduce(sums.numpy().reshape(batch.numel(), -1, sums.shape[1]), 1) * factor
    rows = totals.T.astype(np.float32, order="C").reshape(-1, *batch)
    return [torch.from_numpy(rows[number, ...]) for number in range(len(rows))]
