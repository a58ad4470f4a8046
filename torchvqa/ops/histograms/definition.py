"""Pyramid histograms of feature maps (Amirshahi, Pedersen and Yu 2016)."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.ops.cells import cell_means
from torchvqa.ops.maths import safe_sqrt, weighted_sum


def pyramid_levels(side: int, smallest_cell: int) -> int:
    """Level l has 2^(l − 1) cells each way."""
    levels = 1
    while -(-side // 2**levels) >= smallest_cell:
        levels += 1
    return levels


def _example(draw: Draw) -> tuple[Any, ...]:
    maps = draw.shares(2, *draw.grid(8, 8), 60).movedim(-1, 2) - 0.5
    return *maps, *draw.shares(2, *draw.grid(8, 8)), 2


@with_kernels(_example, samples=2)
def histogram_matches(x: Tensor, y: Tensor, x_weights: Tensor, y_weights: Tensor, levels: int) -> Tensor:
    """m_l, the mean intersection of the cells' histograms on each level: (B, levels).

    A histogram is each channel's share in the positive part of (B, C, h, w), weighted by (B, h, w).
    """
    pair, matches = [x.relu() * x_weights.unsqueeze(1), y.relu() * y_weights.unsqueeze(1)], []
    for level in range(levels):
        cells = [cell_means(maps, (2**level, 2**level)) for maps in pair]
        totals = [means.sum(1, keepdim=True) for means in cells]
        first, second = (means / (total + (total == 0)) for means, total in zip(cells, totals, strict=True))
        both_empty = (totals[0] + totals[1]).squeeze(1) == 0
        matches.append((torch.minimum(first, second).sum(1) + both_empty).mean((1, 2)))
    return torch.stack(matches, dim=1)


def histogram_quality(matches: Tensor) -> Tensor:
    """(1 − σ(m)) · Σ(m_l / l) / Σ(1 / l), (B,)."""
    shares = [1 / level for level in range(1, matches.shape[1] + 1)]
    mean = weighted_sum(matches.unbind(1), [share / sum(shares) for share in shares])
    return mean if len(shares) == 1 else mean.addcmul(mean, safe_sqrt(matches.var(1)), value=-1)
