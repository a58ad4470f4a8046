"""Squared error and structural similarity of planes in 0–1."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.back_ends import EVERY_BACK_END
from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Scales, Taps, scale_codes, scaled_pair
from torchvqa.ops.formulas import light_terms, ssim_moments, ssim_signals, ssim_terms
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.motion.blocks import displaced_blocks
from torchvqa.ops.windows.filters import blur, gaussian_taps
from torchvqa.ops.windows.strips import windowed


@with_kernels(lambda draw: (*draw.pair(), TO_UNIT, TO_UNIT), samples=2)
def squared_error(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale) -> Tensor:
    """Its mean over each plane of (..., H, W)."""
    x, y = scaled_pair(x, y, (x_scale, y_scale))
    return plane_mean((x - y).square())


def _maps(x: Tensor, y: Tensor, scales: Scales, taps: Taps, c1: float, c2: float) -> tuple[Tensor, Tensor]:

    def terms(*pair: Tensor) -> tuple[Tensor, ...]:
        moments = ssim_moments(*ssim_signals(*pair))
        return ssim_terms(tuple(blur(moment, taps) for moment in moments), c1, c2)

    ssim, structure = windowed(terms, scaled_pair(x, y, scales), len(taps))
    return ssim, structure


_USUAL_TAPS = gaussian_taps(11, 1.5)


def _ssim_example(draw: Draw, taps: Taps = _USUAL_TAPS) -> tuple[Any, ...]:
    return *draw.pair(len(taps)), TO_UNIT, TO_UNIT, taps, 1e-4, 9e-4


@with_kernels(_ssim_example, samples=2, backward_on=EVERY_BACK_END)
def ssim_maps(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> tuple[Tensor, Tensor]:
    """SSIM and its contrast-structure factor, for each window that fits in (..., H, W)."""
    return _maps(x, y, (x_scale, y_scale), taps, c1, c2)


@with_kernels(_ssim_example, samples=2, backward_on=EVERY_BACK_END)
def ssim_map(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> Tensor:
    """The first of `ssim_maps`."""
    return _maps(x, y, (x_scale, y_scale), taps, c1, c2)[0]


@with_kernels(_ssim_example, samples=2, backward_on=EVERY_BACK_END)
def ssim_means(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> tuple[Tensor, Tensor]:
    """The means of `ssim_maps`."""
    ssim, structure = _maps(x, y, (x_scale, y_scale), taps, c1, c2)
    return plane_mean(ssim), plane_mean(structure)


def _block_example(draw: Draw, block: tuple[int, int] = (8, 8)) -> tuple[Any, ...]:
    return *draw.pair(2 * max(block)), draw.vectors(*block), block, 1e-4, 9e-4


@with_kernels(_block_example, samples=2)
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


def _light_example(draw: Draw, taps: Taps = (1 / 8,) * 8) -> tuple[Any, ...]:
    return draw.pair(len(taps))[0], TO_UNIT, taps, 0.45, 0.55


@with_kernels(_light_example, samples=1)
def brightness_weights(samples: Tensor, scale: Scale, taps: Taps, black: float, grey: float) -> Tensor:
    """For each window that fits: 0 up to a mean luma of `black`, rising to 1 at `grey`."""
    (means,) = windowed(lambda plane: (blur(plane, taps),), [scale_codes(samples, scale)], len(taps))
    return light_terms((means,), black, grey)[0]
