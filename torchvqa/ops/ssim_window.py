"""SSIM under a sliding window, and its derivative.

Wang's formula is written in the sum s = x + y and the difference d = x − y, so that rounding errors scale
with the distortion and not with the signal:

    SSIM = (1 − μd² / (½(μs² + μd²) + C₁)) · (1 − σd² / (½(σs² + σd²) + C₂))
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.filters import Taps, blur, blur_adjoint


class _Terms(NamedTuple):
    mean_sum: Tensor  # μs − 1
    mean_difference: Tensor
    brightness: Tensor  # μs² + μd² + 2C₁
    contrast: Tensor  # σs² + σd² + 2C₂
    bias_share: Tensor  # μd² / brightness
    error_share: Tensor  # σd² / contrast


def window_ssim(x: Tensor, y: Tensor, taps: Taps, c1: float, c2: float) -> tuple[Tensor, Tensor]:
    """The SSIM and contrast-structure maps."""
    return _WindowSSIM.apply(x, y, taps, c1, c2)


def _sum_and_difference(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    return (x + y).sub_(1), x - y  # squares about mid grey are smaller, so variances cancel less


def _terms(x: Tensor, y: Tensor, taps: Taps, c1: float, c2: float) -> _Terms:
    total, difference = _sum_and_difference(x, y)
    mean_sum, mean_difference = blur(total, taps), blur(difference, taps)
    bias = mean_difference.square()
    error = blur(difference.square(), taps) - bias
    contrast = blur(total.square(), taps).addcmul(mean_sum, mean_sum, value=-1).add_(error).add_(2 * c2)
    brightness = (mean_sum + 1).square_().add_(bias).add_(2 * c1)
    return _Terms(
        mean_sum, mean_difference, brightness, contrast, bias.div_(brightness), error.div_(contrast)
    )


class _WindowSSIM(torch.autograd.Function):
    """The derivative by hand takes less than half the passes and the memory of autograd's."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, taps: Taps, c1: float, c2: float) -> tuple[Tensor, Tensor]:
        terms = _terms(x, y, taps, c1, c2)
        ctx.constants = taps, c1, c2
        ctx.save_for_backward(x, y, *terms)
        structure = torch.rsub(terms.error_share, 1, alpha=2)
        return structure.addcmul(structure, terms.bias_share, value=-2), structure

    @staticmethod
    def backward(ctx: Any, ssim_gradient: Tensor, structure_gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, y, *saved = ctx.saved_tensors
        taps = ctx.constants[0]
        # A second derivative needs the terms with their history.
        second_order = torch.is_grad_enabled() and not torch.compiler.is_compiling()
        terms = _terms(x, y, *ctx.constants) if second_order else _Terms(*saved)

        # Each `by_` is the gradient with respect to that quantity, up to a constant factor.
        by_structure = torch.rsub(terms.bias_share, 1, alpha=2).mul_(ssim_gradient).add_(structure_gradient)
        by_structure = by_structure.div_(terms.contrast)
        by_luminance = torch.rsub(terms.error_share, 1, alpha=2).mul_(ssim_gradient).div_(terms.brightness)
        by_contrast, by_brightness = by_structure * terms.error_share, by_luminance * terms.bias_share
        by_error = by_contrast - by_structure
        by_mean_sum = (by_brightness - by_contrast).mul_(terms.mean_sum).add_(by_brightness)
        by_mean_difference = (by_brightness - by_luminance).sub_(by_error).mul_(terms.mean_difference)

        total, difference = _sum_and_difference(x, y)
        of_sum, of_difference = blur_adjoint(by_contrast, taps), blur_adjoint(by_error, taps)

        def gradient(sign: int) -> Tensor:
            of_means = blur_adjoint(by_mean_sum.add(by_mean_difference, alpha=sign), taps)
            return of_means.addcmul(total, of_sum).addcmul_(difference, of_difference, value=sign).mul_(4)

        for_x = gradient(1) if ctx.needs_input_grad[0] else None
        for_y = gradient(-1) if ctx.needs_input_grad[1] else None
        return for_x, for_y, None, None, None
