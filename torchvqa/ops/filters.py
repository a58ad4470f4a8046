"""Separable filters on (..., H, W)."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.gradients import under_torch_func
from torchvqa.backends.samples import Taps
from torchvqa.ops.maths import channels_last, constant, is_traced, weighted_sum


def gaussian_taps(size: int, sigma: float) -> Taps:
    """A sampled Gaussian that sums to one."""
    bell = [math.exp(-((index - (size - 1) / 2) ** 2) / (2 * sigma**2)) for index in range(size)]
    total = math.fsum(bell)
    return tuple(value / total for value in bell)


def blur(planes: Tensor, taps: Taps) -> Tensor:
    """Filter both ways with symmetric `taps`, keeping the valid region: each side loses len(taps) − 1."""
    return _blur(planes, taps, 0)


def filter_along(values: Tensor, taps: Taps, dim: int) -> Tensor:
    """Correlate one dimension with an odd number of `taps`. The edge repeats, and the size is kept."""
    padded, size = edge_padded(values, len(taps) // 2, dim), values.shape[dim]
    return weighted_sum([padded.narrow(dim, start, size) for start in range(len(taps))], taps)


def edge_padded(values: Tensor, reach: int, dim: int) -> Tensor:
    """With the first and the last sample of one dimension `reach` more times."""
    shape = list(values.shape)
    shape[dim] = reach
    first, last = (values.narrow(dim, edge, 1).expand(shape) for edge in (0, values.shape[dim] - 1))
    return torch.cat([first, values, last], dim)


def with_border(planes: Tensor) -> Tensor:
    """With the edge once more on all four sides."""
    flat = F.pad(planes.reshape(-1, *planes.shape[-2:]), (1,) * 4, "replicate")
    return flat.view(*planes.shape[:-2], *flat.shape[-2:])


def _blur(planes: Tensor, taps: Taps, padding: int) -> Tensor:
    if is_traced(planes):  # a convolution's groups would fix the batch size, and ONNX lacks its entry point
        planes = F.pad(planes, (padding,) * 4) if padding else planes
        for dim in (-2, -1):
            size = planes.shape[dim] - len(taps) + 1
            planes = weighted_sum([planes.narrow(dim, start, size) for start in range(len(taps))], taps)
        return planes
    tracked = torch.is_grad_enabled() and planes.requires_grad and not under_torch_func()
    return _Blur.apply(planes, taps, padding) if tracked else _convolve(planes, taps, padding)


class _Blur(torch.autograd.Function):
    """The adjoint of a symmetric filter is the same filter, which is far faster than autograd's own."""

    @staticmethod
    def forward(ctx: Any, planes: Tensor, taps: Taps, padding: int) -> Tensor:
        ctx.taps, ctx.padding = taps, padding
        return _convolve(planes, taps, padding)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _blur(gradient, ctx.taps, len(ctx.taps) - 1 - ctx.padding), None, None


def _convolve(planes: Tensor, taps: Taps, padding: int) -> Tensor:
    """Every plane is a channel of one depthwise convolution."""
    image = planes if planes.dim() == 4 and len(planes) == 1 else planes.reshape(1, -1, *planes.shape[-2:])
    count = image.shape[1]
    # A single channel would be convolved as a matrix product, which TF32 reaches.
    channels = max(count, 2)
    image = image.expand(-1, channels, -1, -1)
    image = channels_last(image) if planes.device.type == "cpu" else image.contiguous()
    weights = constant(taps, planes).repeat(channels, 1)
    image = _depthwise(image, weights.view(channels, 1, -1, 1), (padding, 0))
    image = _depthwise(image, weights.view(channels, 1, 1, -1), (0, padding))
    return image.narrow(1, 0, count).reshape(*planes.shape[:-2], *image.shape[-2:])


def _depthwise(image: Tensor, weights: Tensor, padding: tuple[int, int]) -> Tensor:
    # Only this entry point turns cuDNN and TF32 off for one call, without touching global flags.
    return torch._convolution(
        image, weights, None, (1, 1), padding, (1, 1), False, (0, 0), len(weights),
        benchmark=False, deterministic=False, cudnn_enabled=False, allow_tf32=False,
    )  # fmt: skip
