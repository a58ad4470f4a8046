"""Distances between a network's feature maps, (..., h, w, C) with the channels last."""

import torch
from torch import Tensor

_LEAST_LENGTH = 1e-10  # Zhang et al. 2018
_STABILISER = 1e-6  # c₁ and c₂ of Ding et al. 2020


def direction_distance(x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """Σ_c w_c (x̂_c − ŷ_c)² at each position, of vectors brought to unit length, as in LPIPS."""
    # Unlike a root of a sum, the norm has a gradient of zero at zero.
    x_gain, y_gain = (
        (torch.linalg.vector_norm(maps, dim=-1, keepdim=True) + _LEAST_LENGTH).reciprocal() for maps in (x, y)
    )
    return (x * x_gain - y * y_gain).square() @ weights


def texture_and_structure(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """1 − l and 1 − s of DISTS, for each channel. Equal maps give exactly zero."""
    means = [_mean(maps) for maps in (x, y)]
    centred, other = (maps - mean[..., None, None, :] for maps, mean in zip((x, y), means, strict=True))
    texture = (means[0] - means[1]).square() / (means[0].square() + means[1].square() + _STABILISER)
    change = _spent_on_mean_square(centred - other)
    return texture, change / (_spent_on_mean_square(centred) + _spent_on_mean_square(other) + _STABILISER)


def _spent_on_mean_square(maps: Tensor) -> Tensor:
    """Overwrites maps that need no gradient: a new one of this size costs more than the arithmetic."""
    return _mean(maps.square() if maps.requires_grad else maps.mul_(maps))


def _mean(maps: Tensor) -> Tensor:
    return maps.mean(-2).mean(-2)  # in two steps, for the precision of long sums
