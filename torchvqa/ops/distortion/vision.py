"""Contrast sensitivity, masking and error pooling in the wavelet domain, on (B, H, W)."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, scale_codes
from torchvqa.ops.formulas import masked_error
from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.pixels.resample import sum_of_levels
from torchvqa.ops.windows.wavelets import CDF97, split

ENTROPY_BLOCK = 8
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


@with_kernels(lambda draw: (draw.pair()[0], TO_UNIT), samples=1)
def block_entropy(samples: Tensor, scale: Scale) -> Tensor:
    """The entropy in bits of the 8-bit histogram of each whole block: (B, rows, columns)."""
    count, size = len(samples), ENTROPY_BLOCK
    rows, columns = samples.shape[1] // size, samples.shape[2] // size
    codes, dtype = samples.detach(), samples.dtype if samples.is_floating_point() else torch.float32
    if (samples.dtype, scale) != (torch.uint8, (255, 0)):
        codes = (scale_codes(codes, scale) * 255).round_().nan_to_num_(0.0).clamp(0, 255).to(torch.uint8)
    grid = (
        codes.narrow(1, 0, rows * size).narrow(2, 0, columns * size).reshape(count, rows, size, columns, size)
    )
    logs = _log_counts(grid.transpose(2, 3).flatten(3), dtype)
    return math.log2(size * size) - logs.sum(-1).to(dtype) / (size * size)


def _log_counts(codes: Tensor, dtype: torch.dtype) -> Tensor:
    """For each of 8-bit `codes`, the logarithm of how many along the last dimension equal it."""
    bins = codes.long()
    histogram = codes.new_zeros(*codes.shape[:-1], 256).scatter_add_(
        -1, bins, codes.new_ones(()).expand_as(bins)
    )
    return torch.log2(histogram.gather(-1, bins).to(dtype))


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

    def error(own: Tensor, other: Tensor, gain: float) -> Tensor:
        return masked_error(own - other, own.detach() if holds_masking else own, other, *slopes, gain)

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
