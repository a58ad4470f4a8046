"""The two halves of `VolumetricSaliency`, on volumes (N, T, H, W)."""

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Taps
from torchvqa.ops.maths import unit_range
from torchvqa.ops.resampling.definition import mix
from torchvqa.ops.resampling.tables import filtering, table
from torchvqa.ops.volumes.definition import DIMS, NEIGHBOURS, colour_opponency, descend, steerable_taps

_BINOMIAL = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
_LEAST_ENERGY = 1e-7  # below it, motion is rounding error


def conspicuity(rgb: Tensor, sigma: float) -> Tensor:
    """The mean of the intensity, colour and motion volumes of (N, T, 3, H, W), each scaled to 0–1."""
    grey = rgb.mean(2)
    intensity = (grey - _blurred(grey, (1 / 3,) * 3)).abs() * (1 + 1 / NEIGHBOURS)
    colour, motion = colour_opponency(rgb), _motion_energy(grey, sigma)
    return (
        unit_range(intensity, DIMS) + unit_range(colour, DIMS) + unit_range(motion, DIMS, _LEAST_ENERGY)
    ) / 3


def regularise(
    observed: Tensor, scales: int, weights: tuple[float, float], descent: tuple[int, float, float]
) -> Tensor:
    """Pull each scale towards its neighbours and the other scales; give the finest.

    `weights` are λd and λs; `descent` is the number of steps, their size and the momentum.
    """
    pyramid = [observed]
    for _ in range(scales - 1):
        pyramid.append(_blurred(pyramid[-1], _BINOMIAL, step=2))
    zeros = [torch.zeros_like(level) for level in pyramid]
    beyond = torch.zeros_like(_every_second(pyramid[-1]))
    now, velocities, settings = list(pyramid), list(zeros), (*weights, scales - 1.0, *descent[1:])
    for _ in range(descent[0]):
        finer, coarser = [zeros[0]], beyond
        for volume in now[:-1]:
            finer.append(_every_second(finer[-1]) + _every_second(volume))
        for at in range(scales - 1, -1, -1):
            now[at], velocities[at], coarser = descend(
                now[at], pyramid[at], velocities[at], finer[at], coarser, *settings
            )
    return now[0].clamp(min=0)


def _motion_energy(grey: Tensor, sigma: float) -> Tensor:
    """Σ over x and y of |E₊ − E₋|, the energies of G2 and H2 tilted ±45° into time. Still edges cancel."""
    (bell, odd, square, curve, hilbert), energies = steerable_taps(sigma), []
    for along, other in ((3, 2), (2, 3)):
        smooth = _filter(grey, bell, other)
        t0, t1, t2, t3 = (_filter(smooth, taps, 1) for taps in (bell, odd, curve, hilbert))
        # Each filter has a part even in the tilt and an odd one; E₊ − E₋ is their product.
        g_even, g_odd = _filter(t0, curve, along) + _filter(t2, bell, along), _filter(t1, odd, along)
        h_even = _filter(t3, bell, along).add(_filter(t1, square, along), alpha=1.5)
        h_odd = _filter(t0, hilbert, along).add(_filter(t2.add(t0, alpha=sum(square)), odd, along), alpha=1.5)
        energies.append((g_even * g_odd).addcmul(h_even, h_odd, value=0.25).abs())
    return 2 * (energies[0] + energies[1])


def _filter(volume: Tensor, taps: Taps, dim: int, step: int = 1) -> Tensor:
    weights = table(volume, filtering, volume.shape[dim], taps, step)
    if dim == 1:
        return mix(volume.flatten(2), *weights, UNSCALED, False).unflatten(2, volume.shape[2:])
    return mix(volume, *weights, UNSCALED, dim == 3)


def _blurred(volume: Tensor, taps: Taps, step: int = 1) -> Tensor:
    for dim in DIMS:
        volume = _filter(volume, taps, dim, step)
    return volume


def _every_second(volume: Tensor) -> Tensor:
    return volume[:, ::2, ::2, ::2]
