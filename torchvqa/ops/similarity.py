"""Squared error and structural similarity of planes in 0–1."""

import functools

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.blocks import displaced_blocks
from torchvqa.ops.codes import Scales, scaled_pair
from torchvqa.ops.filters import Taps, blur
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.resample import halve, resize
from torchvqa.ops.ssim_window import window_ssim
from torchvqa.ops.tiling import windowed
from torchvqa.ops.weighting import masked_mean


def mean_squared_errors(
    distorted: list[Tensor], reference: list[Tensor], scales: Scales, mask: Tensor | None
) -> Tensor:
    """Lists of P planes (..., H, W) to (..., P)."""
    pairs = (scaled_pair(x, y, scales) for x, y in zip(distorted, reference, strict=True))
    return torch.stack([masked_mean((x - y).square(), mask) for x, y in pairs], dim=-1)


def ssim_means(x: Tensor, y: Tensor, scales: Scales, taps: Taps, c1: float, c2: float) -> list[Tensor]:
    """The means of `ssim_maps`."""
    return [plane_mean(each) for each in ssim_maps(*scaled_pair(x, y, scales), taps, c1, c2)]


def ssim_maps(distorted: Tensor, reference: Tensor, taps: Taps, c1: float, c2: float) -> tuple[Tensor, ...]:
    """SSIM and its contrast-structure factor, for each window that fits in (..., H, W)."""
    return windowed(
        functools.partial(window_ssim, taps=taps, c1=c1, c2=c2), (distorted, reference), len(taps)
    )


def next_scale(x: Tensor, y: Tensor, scales: Scales) -> list[Tensor]:
    """Both at half size. pytorch-msssim puts a zero before an odd side; so do we, to give its values."""
    padding = (x.shape[-1] % 2, 0, x.shape[-2] % 2, 0)
    return [halve(F.pad(planes, padding) if any(padding) else planes) for planes in scaled_pair(x, y, scales)]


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


def brightness_weights(luma: Tensor, size: tuple[int, int], taps: Taps, black: float, grey: float) -> Tensor:
    """For each window of a plane of `size`: 0 up to a mean luma of `black`, rising to 1 at `grey`."""
    if luma.shape[-2:] == (2 * size[0], 2 * size[1]):
        luma = halve(luma)
    (means,) = windowed(lambda plane: (blur(plane, taps),), [resize(luma, size, "bilinear")], len(taps))
    return ((means - black) / (grey - black)).clamp(0, 1)
