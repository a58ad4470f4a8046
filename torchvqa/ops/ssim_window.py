"""SSIM under a sliding window, and its derivative.

Wang's formula is rearranged with 2σxy = σx² + σy² − σ²(x−y), so that rounding errors scale with the
distortion and not with the signal:

    SSIM = (1 − (μx − μy)² / (μx² + μy² + C₁)) · (1 − σ²(x−y) / (σx² + σy² + C₂))
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.filters import Taps, blur, blur_adjoint

MID_GREY = 0.5  # squares about it are smaller, so variances cancel less


class _Terms(NamedTuple):
    mean_x: Tensor  # both about MID_GREY
    mean_y: Tensor
    brightness: Tensor  # μx² + μy² + C₁
    contrast: Tensor  # σx² + σy² + C₂
    luminance_loss: Tensor
    structure: Tensor


def window_ssim(x: Tensor, y: Tensor, taps: Taps, c1: float, c2: float) -> tuple[Tensor, Tensor]:
    """The SSIM and contrast-structure maps."""
    return _WindowSSIM.apply(x - MID_GREY, y - MID_GREY, taps, c1, c2)


def _terms(x: Tensor, y: Tensor, taps: Taps, c1: float, c2: float) -> _Terms:
    mean_x, mean_y = blur(x, taps), blur(y, taps)
    contrast = blur((y * y).addcmul_(x, x), taps).addcmul(mean_x, mean_x, value=-1)
    contrast.addcmul_(mean_y, mean_y, value=-1).add_(c2)
    squared_bias = (mean_x - mean_y).square_()
    structure = (squared_bias - blur((x - y).square_(), taps)).div_(contrast).add_(1)
    brightness = (mean_x + MID_GREY).square_().add_((mean_y + MID_GREY).square_()).add_(c1)
    return _Terms(mean_x, mean_y, brightness, contrast, squared_bias.div_(brightness), structure)


class _WindowSSIM(torch.autograd.Function):
    """The derivative by hand takes less than half the passes and the memory of autograd's."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, taps: Taps, c1: float, c2: float) -> tuple[Tensor, Tensor]:
        terms = _terms(x, y, taps, c1, c2)
        ctx.constants = taps, c1, c2
        ctx.save_for_backward(x, y, *terms)
        return terms.structure.addcmul(terms.structure, terms.luminance_loss, value=-1), terms.structure

    @staticmethod
    def backward(ctx: Any, ssim_gradient: Tensor, structure_gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, y, *saved = ctx.saved_tensors
        taps = ctx.constants[0]
        # A second derivative needs the terms with their history.
        second_order = torch.is_grad_enabled() and not torch.compiler.is_compiling()
        terms = _terms(x, y, *ctx.constants) if second_order else _Terms(*saved)

        # Each `by_` is the gradient with respect to that quantity, up to its sign.
        by_error = (
            (1 - terms.luminance_loss).mul_(ssim_gradient).add_(structure_gradient).div_(terms.contrast)
        )
        by_contrast = by_error.addcmul(by_error, terms.structure, value=-1)
        by_luminance = (terms.structure * ssim_gradient).div_(terms.brightness)
        by_bias = (by_error - by_luminance).mul_(terms.mean_x - terms.mean_y)
        by_brightness = by_luminance * terms.luminance_loss
        by_mean = by_brightness - by_contrast
        of_error, of_squares = blur_adjoint(by_error, taps) * (x - y), blur_adjoint(by_contrast, taps)

        def gradient(pixels: Tensor, mean: Tensor, sign: int) -> Tensor:
            total = (by_mean * mean).add_(by_brightness, alpha=MID_GREY).add_(by_bias, alpha=sign)
            return blur_adjoint(total, taps).addcmul(pixels, of_squares).sub_(of_error, alpha=sign).mul_(2)

        for_x = gradient(x, terms.mean_x, 1) if ctx.needs_input_grad[0] else None
        for_y = gradient(y, terms.mean_y, -1) if ctx.needs_input_grad[1] else None
        return for_x, for_y, None, None, None
