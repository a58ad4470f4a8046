"""Means and peaks of (..., H, W) on a grid of cells, which overlap where the sizes do not divide."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.gradients import under_torch_func
from torchvqa.ops.resampling.definition import gather_rows, needs_ordered_gradient


def cell_means(planes: Tensor, size: tuple[int, int]) -> Tensor:
    """`F.adaptive_avg_pool2d`, which also works with deterministic algorithms and `vmap`."""
    if not (needs_ordered_gradient(planes) or under_torch_func()):
        return F.adaptive_avg_pool2d(planes, size)
    for cells in size:
        index, inside = _members(planes, cells)
        planes = ((gather_rows(planes, index) * inside).sum(-2) / inside.sum(1)).mT
    return planes


def cell_peaks(planes: Tensor, size: tuple[int, int]) -> Tensor:
    """`F.adaptive_max_pool2d`, which also works with deterministic algorithms."""
    if not needs_ordered_gradient(planes):
        return F.adaptive_max_pool2d(planes, size)
    for cells in size:
        planes = gather_rows(planes, _members(planes, cells)[0]).max(-2).values.mT
    return planes


def _members(planes: Tensor, cells: int) -> tuple[Tensor, Tensor]:
    """The rows of each cell, (cells, taps), with the last repeated; and which are no repeats."""
    height = planes.shape[-2]
    edges = torch.arange(cells + 1, device=planes.device).unsqueeze(1) * height
    last = (edges.narrow(0, 1, cells) - 1) // cells
    index = edges.narrow(0, 0, cells) // cells + torch.arange(height // cells + 2, device=planes.device)
    return torch.minimum(index, last), (index <= last).unsqueeze(2)
