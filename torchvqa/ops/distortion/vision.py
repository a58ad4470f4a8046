"""Contrast sensitivity, masking and error pooling in the wavelet domain, on (B, H, W)."""

import math

import torch
from torch import Tensor

from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.motion.blocks import spread
from torchvqa.ops.pixels.codes import UNSCALED, Scale, scale_codes
from torchvqa.ops.windows.wavelets import CDF97, split

ENTROPY_BLOCK = 8
# Daly 1993: the peak sensitivity, the frequency scaling, and the masking constants k1 and k2.
_PEAK, _EPSILON, _K1, _K2 = 250.0, 0.9, 0.0153, 392.5
_SAMPLES = 16  # each way, for a band's mean sensitivity
_LEAST_COEFFICIENT = 1e-12  # keeps the logarithm finite


def sensitivity(frequency: Tensor, angle: Tensor, luminance: float, area: float, distance: float) -> Tensor:
    """Daly's function, of cycles a degree and radians; at cd/m², square degrees and metres."""
    gain, decay = 0.801 * (1 + 0.7 / luminance) ** -0.2, 0.3 * (1 + 100 / luminance) ** 0.15

    def radial(rho: Tensor) -> Tensor:
        falling = torch.exp(-decay * _EPSILON * rho)
        small_field = ((3.23 * (rho * rho * area) ** -0.3) ** 5 + 1) ** -0.2
        return small_field * gain * _EPSILON * rho * (falling * (falling + 0.06)).sqrt()

    bandwidth = 0.856 * distance**0.14 * (0.11 * torch.cos(4 * angle) + 0.89)
    return _PEAK * torch.minimum(radial(frequency), radial(frequency / bandwidth))


def band_gains(nyquist: float, levels: int, viewing: tuple[float, float, float], like: Tensor) -> Tensor:
    """The mean sensitivity over each band's square, (levels, 2, 2): [level, high down, high across]."""
    steps = (torch.arange(2 * _SAMPLES, device=like.device, dtype=like.dtype) + 0.5) / (2 * _SAMPLES)
    tops = nyquist * 0.5 ** torch.arange(levels, device=like.device, dtype=like.dtype)
    down, across = steps.unsqueeze(1), steps.unsqueeze(0)
    gains = sensitivity(tops.view(-1, 1, 1) * torch.hypot(down, across), torch.atan2(down, across), *viewing)
    return gains.view(levels, 2, _SAMPLES, 2, _SAMPLES).mean((2, 4))


def block_entropy(samples: Tensor, scale: Scale) -> Tensor:
    """The entropy in bits of the 8-bit histogram of each whole block: (B, rows, columns)."""
    count, size = len(samples), ENTROPY_BLOCK
    rows, columns = samples.shape[1] // size, samples.shape[2] // size
    codes, dtype = samples.detach(), samples.dtype if samples.is_floating_point() else torch.float32
    if (samples.dtype, scale) != (torch.uint8, (255, 0)):
        codes = (scale_codes(codes, scale) * 255).round_().nan_to_num_(0.0).clamp_(0, 255).to(torch.uint8)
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


def perceived_bands(samples: Tensor, scale: Scale, gains: Tensor, mean_luma: float) -> list[Tensor]:
    """Contrast times sensitivity: three details for each level from the finest, then the low-pass band."""
    low = samples
    bands: list[Tensor] = []
    for level in (gains / mean_luma).flatten(1).unbind():
        low, details = split(low, CDF97, scale=UNSCALED if bands else scale)
        bands += [band * gain for band, gain in zip(details, level.unbind()[1:], strict=True)]
    return [*bands, (low - mean_luma) * level.select(0, 0)]


def visible_error(x: list[Tensor], y: list[Tensor], slopes: list[Tensor], hold_masking: bool) -> Tensor:
    """VE on the finest level's grid, from both inputs' `perceived_bands` and masking slopes for each block.

    `hold_masking` takes the first input's masking out of the gradient.
    """
    levels = len(x) // 3

    def squared_errors(bands: range, level: int) -> Tensor:
        on_bands, errors = [_on_band(slope, x[bands[0]], level) for slope in slopes], []
        for band in bands:
            pair = (x[band].detach() if hold_masking else x[band], y[band])
            # The larger threshold elevation is that of the larger exponent, so one exponential serves both.
            first, second = (
                slope * torch.log2(values.abs() * _K2 + _LEAST_COEFFICIENT)
                for values, slope in zip(pair, on_bands, strict=True)
            )
            elevation = (math.log(2**4) * torch.maximum(first, second)).exp()
            errors.append((x[band] - y[band]).square() * (1 + _K1**4 * elevation).rsqrt())
        return sum(errors[1:], errors[0]) / len(bands)

    total = squared_errors(range(3 * levels, 3 * levels + 1), levels)
    for level in range(levels, 0, -1):
        errors = squared_errors(range(3 * level - 3, 3 * level), level)
        total = errors + (total if level == levels else spread(total, errors.shape[1], errors.shape[2], 2))
    return safe_sqrt(total / (levels + 1))


def _on_band(blocks: Tensor, band: Tensor, level: int) -> Tensor:
    """The value of the block in which each of a band's samples starts."""
    for dim in (2, 1):
        index = torch.arange(band.shape[dim], device=band.device) * 2**level // ENTROPY_BLOCK
        blocks = blocks.index_select(dim, index.clamp(max=blocks.shape[dim] - 1))
    return blocks
