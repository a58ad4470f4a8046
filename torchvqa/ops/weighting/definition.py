"""Weighted means, and weights brought to a map's grid."""

import torch
from torch import Tensor

from torchvqa.backends.operation import with_kernels
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.resampling.definition import resize


def weighted_mean(values: Tensor, weights: Tensor | None, dim: int = -1) -> Tensor:
    """Σ w · v / Σ w along `dim`; the plain mean with no weights, or where they all vanish."""
    if weights is None:
        return values.mean(dim)
    return ratio((values * weights).mean(dim), weights.mean(dim), values.mean(dim))


def fit_weights(weights: Tensor, like: Tensor, border: int = 0) -> Tensor:
    """Weights that cover the frame, on the grid of a map `like` that lost `border` rows and columns."""
    height, width = like.shape[-2:]
    whole = resize(weights, (height + border, width + border), "bilinear")
    return whole.narrow(-2, border // 2, height).narrow(-1, border // 2, width)


def fit_mask(mask: Tensor, like: Tensor, border: int = 0) -> Tensor:
    """As `fit_weights`. A mask that lies wholly in the lost border goes to the windows nearest to it."""
    height, width = like.shape[-2:]
    nearest = whole = resize(mask, (height + border, width + border), "bilinear")
    if not border:
        return whole
    for dim, side in ((-2, height), (-1, width)):
        places = (torch.arange(side + border, device=mask.device) - border // 2).clamp(0, side - 1)
        nearest = torch.zeros_like(nearest.narrow(dim, 0, side)).index_add(dim, places, nearest)
    inner = whole.narrow(-2, border // 2, height).narrow(-1, border // 2, width)
    return torch.where(inner.amax((-2, -1), keepdim=True) == 0, nearest, inner)


@with_kernels(lambda draw: draw.pair(), samples=2)
def weighted_means(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Over each plane of (..., H, W): the means of x · y, of the weights y, and of x."""
    return plane_mean(x * y), plane_mean(y), plane_mean(x)


def masked_mean(maps: Tensor, mask: Tensor | None, border: int = 0) -> Tensor:
    """The mean of (N, T, ..., h, w) under a mask (N, T, H, W), or under none."""
    if mask is None:
        return plane_mean(maps)
    weights = fit_mask(mask, maps, border)
    weights = weights.unsqueeze(2) if maps.dim() == 5 else weights
    return ratio(plane_mean(maps * weights), plane_mean(weights), plane_mean(maps))


def ratio(total: Tensor, weight: Tensor, fallback: Tensor) -> Tensor:
    """total / weight, or `fallback` where the weight is zero."""
    vanishes = weight == 0
    return torch.where(vanishes, fallback, total / torch.where(vanishes, 1.0, weight))
