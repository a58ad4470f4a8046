"""Squared error and structural similarity of planes in 0–1."""

import torch
from torch import Tensor

from torchvqa.backends.samples import Scale, Taps, scale_codes, scaled_pair
from torchvqa.ops.formulas import light_terms, ssim_moments, ssim_signals, ssim_terms
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.motion.blocks import displaced_blocks
from torchvqa.ops.windows.filters import blur
from torchvqa.ops.windows.strips import windowed


def squared_error(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale) -> Tensor:
    """Its mean over each plane of (..., H, W)."""
    x, y = scaled_pair(x, y, (x_scale, y_scale))
    return plane_mean((x - y).square())


def ssim_maps(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> tuple[Tensor, Tensor]:
    """SSIM and its contrast-structure factor, for each window that fits in (..., H, W)."""

    def terms(*pair: Tensor) -> tuple[Tensor, ...]:
        moments = ssim_moments(*ssim_signals(*pair))
        return ssim_terms(tuple(blur(moment, taps) for moment in moments), c1, c2)

    ssim, structure = windowed(terms, scaled_pair(x, y, (x_scale, y_scale)), len(taps))
    return ssim, structure


def ssim_map(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> Tensor:
    """The first of `ssim_maps`."""
    return ssim_maps(x, y, x_scale, y_scale, taps, c1, c2)[0]


def ssim_means(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> tuple[Tensor, Tensor]:
    """The means of `ssim_maps`."""
    ssim, structure = ssim_maps(x, y, x_scale, y_scale, taps, c1, c2)
    return plane_mean(ssim), plane_mean(structure)


def block_ssim(
    distorted: Tensor, reference: Tensor, vectors: Tensor, block: tuple[int, int], c1: float, c2: float
) -> Tensor:
    """SSIM of each displaced block, from its own statistics: (B, H, W) to (B, rows, columns)."""
    x, y = displaced_blocks(distorted, vectors, block), displaced_blocks(reference, vectors, block)
    mean_x, mean_y = x.mean((1, 2), keepdim=True), y.mean((1, 2), keepdim=True)
    x, y = x - mean_x, y - mean_y
    contrast = torch.addcmul(y * y, x, x).mean((1, 2), keepdim=True) + c2
    structure = 1 - (x - y).square().mean((1, 2), keepdim=True) / contrast
    luminance = 1 - (mean_x - mean_y).square() / (mean_x.square() + mean_y.square() + c1)
    return (luminance * structure).reshape(vectors.shape[:-1])


def brightness_weights(samples: Tensor, scale: Scale, taps: Taps, black: float, grey: float) -> Tensor:
    """For each window that fits: 0 up to a mean luma of `black`, rising to 1 at `grey`."""
    (means,) = windowed(lambda plane: (blur(plane, taps),), [scale_codes(samples, scale)], len(taps))
    return light_terms((means,), black, grey)[0]
