"""Contrast sensitivity, masking and error pooling in the wavelet domain, on (B, H, W)."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.formulas import Several, Values, at_most, exp2, log2, maximum, root, square
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK
from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.resampling.definition import sum_of_levels
from torchvqa.ops.wavelets import CDF97, split

_PEAK, _EPSILON = 250.0, 0.9  # Daly 1993: the peak sensitivity, and the frequency scaling
_SAMPLES = 16  # each way, for a band's mean sensitivity

Gains = tuple[float, float, float]  # of a level's low-pass band, its straight details and its diagonal one


def sensitivity(
    frequency: NDArray[Any], angle: NDArray[Any], luminance: float, area: float, distance: float
) -> NDArray[Any]:
    """Daly's function, of cycles a degree and radians; at cd/m², square degrees and metres."""
    gain, decay = 0.801 * (1 + 0.7 / luminance) ** -0.2, 0.3 * (1 + 100 / luminance) ** 0.15

    def radial(rho: NDArray[Any]) -> NDArray[Any]:
        falling = np.exp(-decay * _EPSILON * rho)
        small_field = ((3.23 * (rho * rho * area) ** -0.3) ** 5 + 1) ** -0.2
        return small_field * gain * _EPSILON * rho * np.sqrt(falling * (falling + 0.06))

    bandwidth = 0.856 * distance**0.14 * (0.11 * np.cos(4 * angle) + 0.89)
    return _PEAK * np.minimum(radial(frequency), radial(frequency / bandwidth))


def band_gains(highest: float, luminance: float, area: float, distance: float) -> Gains:
    """The mean sensitivity over each band's square, on the level whose frequencies reach `highest`."""
    steps = (np.arange(2 * _SAMPLES) + 0.5) / (2 * _SAMPLES) * highest
    down, across = np.meshgrid(steps, steps)
    gains = sensitivity(np.hypot(down, across), np.arctan2(down, across), luminance, area, distance)
    low, straight, _, diagonal = gains.reshape(2, _SAMPLES, 2, _SAMPLES).mean((1, 3)).ravel().tolist()
    return low, straight, diagonal


def _example(draw: Draw) -> tuple[Any, ...]:
    slopes = 0.6 + draw.shares(2, *draw.grid(ENTROPY_BLOCK, ENTROPY_BLOCK)) / 4
    return *draw.pair(), *slopes, TO_UNIT, TO_UNIT, 1, 50.0, 200.0, 100.0, False


@with_kernels(_example, samples=2)
def wavelet_errors(
    x: Tensor, y: Tensor, x_slopes: Tensor, y_slopes: Tensor, x_scale: Scale, y_scale: Scale, level: int,
    low_gain: float, straight: float, diagonal: float, holds_masking: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """One level of two contrast planes: their low-pass bands, and the mean square of the details' errors.

    The slopes are those of masking, for each block of the frame. The low-pass band's error is added, unless
    its gain is zero. `holds_masking` takes the masking by `x` out of the gradient.
    """
    (x_low, x_details), (y_low, y_details) = split(x, CDF97, scale=x_scale), split(y, CDF97, scale=y_scale)
    slopes = _on_band(x_slopes, x_low, level), _on_band(y_slopes, x_low, level)

    def error(band: Tensor, other: Tensor, gain: float) -> Tensor:
        return masked_error(band - other, band.detach() if holds_masking else band, other, *slopes, gain)

    first, second, third = map(error, x_details, y_details, (straight, straight, diagonal))
    errors = (first + second + third) / 3
    return x_low, y_low, errors + error(x_low, y_low, low_gain) if low_gain else errors


def visible_error(levels: list[Tensor]) -> Tensor:
    """VE on the finest grid: the root mean square over bands, from `wavelet_errors` of each level."""
    return safe_sqrt(sum_of_levels(levels) / (len(levels) + 1))


def _on_band(blocks: Tensor, band: Tensor, level: int) -> Tensor:
    """The value of the block in which each of a band's samples starts."""
    for dim in (2, 1):
        index = torch.arange(band.shape[dim], device=band.device) * 2**level // ENTROPY_BLOCK
        blocks = blocks.index_select(dim, index.clamp(max=blocks.shape[dim] - 1))
    return blocks


MASKING_K1, MASKING_K2 = 0.0153, 392.5  # Daly 1993
LEAST_COEFFICIENT = 1e-12  # keeps a logarithm finite


def wavelet_bands(v: Several, taps: Several) -> Several:
    """The 9/7 wavelet's low-pass value at the middle of nine samples, and its detail at the next."""
    low = v[4] * taps[0] + (v[3] + v[5]) * taps[1] + (v[2] + v[6]) * taps[2] + (v[1] + v[7]) * taps[3]
    high = v[5] * taps[5] + (v[4] + v[6]) * taps[6] + (v[3] + v[7]) * taps[7] + (v[2] + v[8]) * taps[8]
    return low + (v[0] + v[8]) * taps[4], high


def masked_error(
    error: Values, x: Values, y: Values, x_slope: Values, y_slope: Values, gain: float
) -> Values:
    """The square of a band's error times its `gain`, over the larger threshold elevation of x and y.

    That is (1 + (k1 · (k2 · |c|)^slope)⁴)^¼. It rises with the exponent, so one exponential serves both.
    """
    first = x_slope * log2(abs(x) * (gain * MASKING_K2) + LEAST_COEFFICIENT)
    second = y_slope * log2(abs(y) * (gain * MASKING_K2) + LEAST_COEFFICIENT)
    masking = exp2(at_most(maximum(first, second) * 2, 126.0)) * (MASKING_K1 * MASKING_K1)
    # Where its square would overflow, the one beside it has long ceased to count.
    return square(error * gain) / maximum(root(square(at_most(masking, 1e9)) + 1), masking)
