"""Saliency of volumes (N, T, H, W), after Rapantzikos, Avrithis and Kollias 2009. Their edges repeat."""

import math
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.formulas import Several, Values
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Taps
from torchvqa.ops.filters import filter_along

DIMS = (1, 2, 3)
NEIGHBOURS = 26
_HILBERT_FIT = 2.254  # Freeman and Adelson 1991: the quadrature pair of G2 is near (u³ − 2.254u)·g


def colour_opponency(rgb: Tensor) -> Tensor:
    """|R − G| + |B − Y| of (N, T, 3, H, W)."""
    red, green, blue = rgb.unbind(2)
    return 1.5 * (red - green).abs() + 2 * (blue - (red + green + torch.minimum(red, green) * 2) / 4).abs()


def steerable_taps(sigma: float) -> tuple[Taps, Taps, Taps, Taps, Taps]:
    """A Gaussian g; u·g; u²·g; that less its mean; and the fit to its quadrature pair."""
    reach = math.ceil(3 * sigma)
    places = [index / (sigma * math.sqrt(2)) for index in range(-reach, reach + 1)]
    mass = sum(math.exp(-place * place) for place in places)
    bell, odd, square, cube = (
        tuple(p**power * math.exp(-p * p) / mass for p in places) for power in range(4)
    )
    curve = tuple(value - sum(square) * base for value, base in zip(square, bell, strict=True))
    hilbert = tuple(high / 2 - _HILBERT_FIT * low for high, low in zip(cube, odd, strict=True))
    return bell, odd, square, curve, hilbert


def _example(draw: Draw) -> tuple[Any, ...]:
    count, height, width = draw.grid(4, 4)
    coarser = draw.shares(count, 3, (height + 1) // 2, (width + 1) // 2)
    return *draw.shares(4, count, 5, height, width), coarser, 1.0, 0.7, 2.0, 0.05, 0.5


@with_kernels(_example, samples=4)
def descend(
    volume: Tensor, start: Tensor, velocity: Tensor, finer: Tensor, coarser: Tensor,
    data: float, smoothness: float, other_scales: float, step_size: float, momentum: float,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """One step on one scale: the new volume, its velocity, and the `coarser` of the next finer scale.

    The volume is pulled towards its `start`, its neighbours and the mean of the other scales. `finer` is the
    sum of the finer ones on this grid, and `coarser` that of the coarser ones on the next grid.
    """
    box = volume
    for dim in DIMS[::-1]:
        place, last = torch.arange(volume.shape[dim], device=volume.device), coarser.shape[dim] - 1
        later = coarser.index_select(dim, ((place + 1) // 2).clamp(max=last))
        box = filter_along(box, (1.0, 1.0, 1.0), dim)
        coarser = (coarser.index_select(dim, place // 2) + later) / 2
    settings = data, smoothness, 1 / other_scales, step_size, momentum
    velocity = next_velocity(volume, velocity, (start, box, finer + coarser), settings)
    return volume + velocity, velocity, volume + coarser


def next_velocity(volume: Values, velocity: Values, pulls: Several, settings: Several) -> Values:
    """A saliency volume is pulled by its start, its 3×3×3 sum and the other scales' sum."""
    start, box, scales = pulls
    data, smoothness, share, size, momentum = settings
    others = (box - volume) * (1 / 26) + scales * share
    return velocity * momentum - ((volume - start) * data + (volume * 2 - others) * smoothness) * (size * 2)
