"""Saliency of volumes (N, T, H, W), after Rapantzikos, Avrithis and Kollias 2009. Their edges repeat."""

import math

import torch
from torch import Tensor

from torchvqa.ops.maths import unit_range
from torchvqa.ops.windows.filters import filter_along

_DIMS = (1, 2, 3)
_BINOMIAL = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
_HILBERT_FIT = 2.254  # Freeman and Adelson 1991: the quadrature pair of G2 is near (u³ − 2.254u)·g
_LEAST_ENERGY = 1e-7  # below it, motion is rounding error


def neighbour_mean(volume: Tensor) -> Tensor:
    """The mean of each voxel's 26 neighbours."""
    total = volume
    for dim in _DIMS:
        total = filter_along(total, (1.0, 1.0, 1.0), dim)
    return (total - volume) / 26


def conspicuity(rgb: Tensor, sigma: float) -> Tensor:
    """The mean of the intensity, colour and motion volumes of (N, T, 3, H, W), each scaled to 0–1."""
    red, green, blue = rgb.unbind(2)
    grey = (red + green + blue) / 3
    yellow = (red + green) / 2 - (red - green).abs() / 2 - blue
    colour = 1.5 * (red - green).abs() + (blue - (red + green) / 2 - yellow).abs()
    intensity, motion = (grey - neighbour_mean(grey)).abs(), _motion_energy(grey, sigma)
    return (
        unit_range(intensity, _DIMS) + unit_range(colour, _DIMS) + unit_range(motion, _DIMS, _LEAST_ENERGY)
    ) / 3


def _motion_energy(grey: Tensor, sigma: float) -> Tensor:
    """Σ over x and y of |E₊ − E₋|, the energies of G2 and H2 tilted ±45° into time. Still edges cancel."""
    reach = math.ceil(3 * sigma)
    places = [index / (sigma * math.sqrt(2)) for index in range(-reach, reach + 1)]
    mass = sum(math.exp(-place * place) for place in places)
    bell, odd, square, cube = (
        tuple(p**power * math.exp(-p * p) / mass for p in places) for power in range(4)
    )
    curve = tuple(
        value - sum(square) * base for value, base in zip(square, bell, strict=True)
    )  # sums to zero
    hilbert = tuple(high / 2 - _HILBERT_FIT * low for high, low in zip(cube, odd, strict=True))

    energy = torch.zeros_like(grey)
    for along, other in ((3, 2), (2, 3)):
        smooth = filter_along(grey, bell, other)
        t0, t1, t2, t3 = (filter_along(smooth, taps, 1) for taps in (bell, odd, curve, hilbert))
        # Each filter has a part even in the tilt and an odd one; E₊ − E₋ is their product.
        g_even = filter_along(t0, curve, along) + filter_along(t2, bell, along)
        g_odd = filter_along(t1, odd, along)
        h_even = filter_along(t3, bell, along) + 1.5 * filter_along(t1, square, along)
        h_odd = filter_along(t0, hilbert, along) + 1.5 * filter_along(t2 + sum(square) * t0, odd, along)
        energy = energy + (2 * g_even * g_odd + h_even * h_odd / 2).abs()
    return energy


def regularise(
    observed: Tensor, scales: int, weights: tuple[float, float], descent: tuple[int, float, float]
) -> Tensor:
    """Pull each scale towards its neighbours and the other scales; give the finest.

    `weights` are λd and λs; `descent` is the number of steps, their size and the momentum.
    """
    pyramid = [observed]
    for _ in range(scales - 1):
        coarser = pyramid[-1]
        for dim in _DIMS:
            coarser = _every_second(filter_along(coarser, _BINOMIAL, dim), (dim,))
        pyramid.append(coarser)

    (data, smoothness), (steps, size, momentum) = weights, descent
    volumes, velocities = pyramid, [torch.zeros_like(volume) for volume in pyramid]
    for _ in range(steps):
        updates = []
        for volume, start, others, velocity in zip(
            volumes, pyramid, _other_scales(volumes), velocities, strict=True
        ):
            slope = data * (volume - start) + smoothness * (2 * volume - neighbour_mean(volume) - others)
            updates.append(momentum * velocity - 2 * size * slope)
        volumes = [volume + update for volume, update in zip(volumes, updates, strict=True)]
        velocities = updates
    return volumes[0].clamp(min=0)


def _every_second(volume: Tensor, dims: tuple[int, ...] = _DIMS) -> Tensor:
    return volume[tuple(slice(None, None, 2 if dim in dims else 1) for dim in range(4))]


def _other_scales(volumes: list[Tensor]) -> list[Tensor]:
    """For each scale, the mean of the others on its grid."""
    finer, coarser = [torch.zeros_like(volumes[0])], [torch.zeros_like(volumes[-1])]
    for volume in volumes[:-1]:
        finer.append(_every_second(finer[-1] + volume))
    for index in range(len(volumes) - 1, 0, -1):
        total = coarser[0] + volumes[index]
        for dim in _DIMS[::-1]:
            place = torch.arange(volumes[index - 1].shape[dim], device=total.device)
            last = total.shape[dim] - 1
            total = (
                total.index_select(dim, place // 2)
                + total.index_select(dim, ((place + 1) // 2).clamp(max=last))
            ) / 2
        coarser.insert(0, total)
    return [(above + below) / (len(volumes) - 1) for above, below in zip(finer, coarser, strict=True)]
