"""Pyramid histograms of feature maps (Amirshahi, Pedersen and Yu 2016)."""

import torch
from torch import Tensor

from torchvqa.ops.maths import safe_sqrt, weighted_sum
from torchvqa.ops.pixels.cells import cell_means


def pyramid_histograms(features: Tensor, smallest_cell: int) -> list[Tensor]:
    """For (B, C, h, w) and each level, the share of each channel in each cell. An empty cell is all zero."""
    levels: list[Tensor] = []
    while not levels or -(-min(features.shape[-2:]) // 2 ** len(levels)) >= smallest_cell:
        cells = cell_means(features, (2 ** len(levels), 2 ** len(levels)))
        total = cells.sum(1, keepdim=True)
        levels.append(cells / torch.where(total == 0, 1.0, total))
    return levels


def histogram_quality(x: list[Tensor], y: list[Tensor]) -> Tensor:
    """(1 − σ(m)) · Σ(m_l / l) / Σ(1 / l), (B,), where m_l is the mean intersection on level l."""
    matches = []
    for first, second in zip(x, y, strict=True):
        both_empty = (first + second).sum(1) == 0
        matches.append((torch.minimum(first, second).sum(1) + both_empty).mean((1, 2)))
    shares = [1 / level for level in range(1, len(matches) + 1)]
    mean = weighted_sum(matches, shares) / sum(shares)
    return mean if len(matches) == 1 else mean * (1 - safe_sqrt(torch.stack(matches).var(0)))
