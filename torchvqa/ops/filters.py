"""Separable filters on (..., H, W)."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.fusion import is_packaged
from torchvqa.ops.maths import constant, weighted_sum

Taps = tuple[float, ...]


def gaussian_taps(size: int, sigma: float) -> Taps:
    """A sampled Gaussian that sums to one."""
    bell = [math.exp(-((index - (size - 1) / 2) ** 2) / (2 * sigma**2)) for index in range(size)]
    return tuple(value / math.fsum(bell) for value in bell)


def blur(planes: Tensor, taps: Taps) -> Tensor:
    """Filter both ways with symmetric `taps`, keeping the valid region: each side loses len(taps) − 1."""
    return _blur(planes, taps, 0)


def blur_unordered(planes: Tensor, taps: Taps) -> Tensor:
    """`blur` with its rows in some order, for results that end in a mean.

    Packaged, the even rows come first: one loop then makes two rows from the same loads.
    """
    count = planes.shape[-2] - len(taps) + 1
    if not is_packaged(planes) or count % 2:
        return blur(planes, taps)
    rows = [planes[..., start : start + count - 1 : 2, :] for start in range(len(taps) + 1)]
    columns = torch.stack([weighted_sum(rows[:-1], taps), weighted_sum(rows[1:], taps)], -3)
    return _sum_of_shifts(columns, taps, -1).flatten(-3, -2)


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
    if not torch.compiler.is_compiling():
        flat = F.pad(planes.reshape(-1, *planes.shape[-2:]), (1,) * 4, "replicate")
        return flat.view(*planes.shape[:-2], *flat.shape[-2:])
    # Compiled, `F.pad` would load each sample by an index of its own.
    rows = torch.arange(-1, planes.shape[-2] + 1, device=planes.device).clamp(0, planes.shape[-2] - 1)
    return edge_padded(planes.index_select(-2, rows), 1, -1)


def blur_adjoint(gradient: Tensor, taps: Taps) -> Tensor:
    """The gradient of `blur`'s input from that of its output."""
    return _blur(gradient, taps, len(taps) - 1)


def _blur(planes: Tensor, taps: Taps, padding: int) -> Tensor:
    tracked = torch.is_grad_enabled() and planes.requires_grad
    return _Blur.apply(planes, taps, padding) if tracked else _filter(planes, taps, padding)


class _Blur(torch.autograd.Function):
    """The adjoint of a symmetric filter is the same filter, which is far faster than autograd's own."""

    @staticmethod
    def forward(ctx: Any, planes: Tensor, taps: Taps, padding: int) -> Tensor:
        ctx.taps, ctx.padding = taps, padding
        return _filter(planes, taps, padding)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _blur(gradient, ctx.taps, len(ctx.taps) - 1 - ctx.padding), None, None


def _filter(planes: Tensor, taps: Taps, padding: int) -> Tensor:
    if not torch.compiler.is_compiling():
        return _convolve(planes, taps, padding)
    columns = _sum_of_shifts(_zero_padded(planes, padding, -2), taps, -2)
    return _sum_of_shifts(_zero_padded(columns, padding, -1), taps, -1)


def _zero_padded(planes: Tensor, padding: int, dim: int) -> Tensor:
    """Compiled, `F.pad` would mask every load of the filter that follows; this pads once."""
    if not padding:
        return planes
    zeros = planes.new_zeros(*planes.shape[:dim], padding, *planes.shape[dim:][1:])
    return torch.cat([zeros, planes, zeros], dim)


def _sum_of_shifts(planes: Tensor, taps: Taps, dim: int) -> Tensor:
    """The form that a compiler fuses with the arithmetic around it."""
    from torch._inductor.inductor_prims import fma  # by default, Inductor does not contract a·b + c

    last = len(taps) - 1
    shifts = [planes.narrow(dim, start, planes.shape[dim] - last) for start in range(len(taps))]
    terms = [shifts[index] + shifts[last - index] for index in range(len(taps) // 2)]
    terms += [shifts[last // 2]] * (len(taps) % 2)
    total = terms[0] * taps[0]
    for term, tap in zip(terms[1:], taps[1:], strict=False):
        total = fma(term, term.new_full((), tap), total)
    return total


def _convolve(planes: Tensor, taps: Taps, padding: int) -> Tensor:
    """The form that is fast eagerly: every plane is a channel of one depthwise convolution."""
    image = planes if planes.dim() == 4 and len(planes) == 1 else planes.reshape(1, -1, *planes.shape[-2:])
    count = image.shape[1]
    # A single channel would be convolved as a matrix product, which TF32 reaches.
    channels = max(count, 2)
    layout = torch.channels_last if planes.device.type == "cpu" else torch.contiguous_format
    image = image.expand(-1, channels, -1, -1).contiguous(memory_format=layout)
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
