"""Graph-based visual saliency (Harel, Koch and Perona 2006), with the constants of Harel's toolbox."""

import math
from collections.abc import Iterator
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.fusion import fusable
from torchvqa.ops.maths import constant, unit_range, weighted_sum
from torchvqa.ops.memo import remembered
from torchvqa.ops.resample import mix_rows

_BINOMIAL = tuple(tap / 32 for tap in (1, 5, 10, 10, 5, 1))
_GABOR_REACH = 13
_DIRECTIONS = ((0, 1), (-1, 1), (-1, 0), (-1, -1))  # (down, across) at 0°, 45°, 90° and 135°
_CODES = (0, 32, 64, 96, 128, 160, 192, 224, 255)
_LINEAR_LIGHT = (  # of red, green and blue at those codes
    (0.025, 0.029, 0.057, 0.139, 0.294, 0.493, 0.654, 0.794, 1.0),
    (0.008, 0.012, 0.044, 0.135, 0.300, 0.501, 0.665, 0.802, 1.0),
    (0.042, 0.047, 0.084, 0.178, 0.345, 0.529, 0.677, 0.817, 1.0),
)
# Derrington, Krauskopf and Lennie's axes. The first one's offset is lost in scaling, and left out.
_DKL = ((0.41345, 1.34250, 0.26043), (0.63344, -0.37024, -0.26560), (-0.17077, -0.52777, 0.69564))
_CPU_PIECE, _GPU_PIECES = 1 << 19, 32  # elements that stay in the cache; pieces that bound the memory


def shrink(planes: Tensor, halvings: tuple[int, int]) -> Tensor:
    """Halve (..., H, W) that many times down and across."""
    for times in halvings:
        for _ in range(times):
            planes = mix_rows(planes, *remembered(_halving, planes.shape[-2], planes.device, planes.dtype))
        planes = planes.transpose(-2, -1)
    return planes.contiguous()


def _halving(size: int, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """The filter is renormalised at the edges."""
    index = 2 * torch.arange(size // 2, device=device).unsqueeze(1) + torch.arange(-2, 4, device=device)
    inside = ((index >= 0) & (index < size)).to(dtype)
    weights = constant(_BINOMIAL, inside) * inside
    return index.clamp(0, size - 1), weights / weights.sum(1, keepdim=True)


def colour_maps(rgb: Tensor) -> Tensor:
    """(B, 3, h, w) to its three DKL maps."""
    light = []
    for channel, curve in zip(rgb.unbind(1), _LINEAR_LIGHT, strict=True):
        spans = [(_CODES[index] / 255, _CODES[index + 1] / 255) for index in range(8)]
        slopes = [(curve[index + 1] - curve[index]) / (high - low) for index, (low, high) in enumerate(spans)]
        light.append(weighted_sum([channel.clamp(low, high) - low for low, high in spans], slopes))
    return torch.stack([weighted_sum(light, axis) for axis in _DKL], dim=1)


def orientation_maps(intensity: Tensor) -> Tensor:
    """(B, h, w) to the Gabor energy at four angles, (B, 4, h, w)."""
    (height, width), reach = intensity.shape[1:], _GABOR_REACH
    padded = F.pad(intensity.unsqueeze(1) - 0.5, (reach,) * 4, "replicate")
    if torch.compiler.is_compiling():  # Inductor has no complex numbers
        responses = F.conv2d(padded, _gabors(intensity.device, intensity.dtype).unsqueeze(1))
    else:
        size = -(-padded.shape[2] // 16) * 16, -(-padded.shape[3] // 16) * 16
        spectra = remembered(_gabor_spectra, size, intensity.device, intensity.dtype)
        responses = torch.fft.irfft2(torch.fft.rfft2(padded, size) * spectra, size)
        responses = responses.narrow(2, 2 * reach, height).narrow(3, 2 * reach, width)
    even, odd = responses.abs().chunk(2, dim=1)
    return fade(even + odd, reach)


def _gabors(device: torch.device, dtype: torch.dtype) -> Tensor:
    x = torch.arange(-_GABOR_REACH, _GABOR_REACH + 1, device=device, dtype=dtype)
    y, angle = x.unsqueeze(1), (torch.arange(4, device=device, dtype=dtype) * (math.pi / 4)).view(4, 1, 1)
    u, v = y * angle.cos() - x * angle.sin(), -y * angle.sin() - x * angle.cos()
    envelope = torch.exp(-u * u / 8 - v * v / 32)
    kernels = torch.cat([torch.cos(2 * u) * envelope, -torch.sin(2 * u) * envelope])
    kernels = kernels - kernels.mean((1, 2), keepdim=True)
    return kernels * kernels.square().sum((1, 2), keepdim=True).rsqrt()


def _gabor_spectra(size: tuple[int, int], device: torch.device, dtype: torch.dtype) -> Tensor:
    return torch.fft.rfft2(_gabors(device, dtype), size)


def change_maps(now: Tensor, before: Tensor) -> Tensor:
    """Intensities (B, h, w) to flicker and the motion at four angles, (B, 5, h, w)."""
    height, width = now.shape[1:]
    pair = F.pad(torch.stack([now, before], dim=1), (1,) * 4, "replicate")
    maps = [now - before]
    for down, across in _DIRECTIONS:
        shifted_now, shifted_before = pair.narrow(2, 1 + down, height).narrow(3, 1 + across, width).unbind(1)
        maps.append(now * shifted_before - before * shifted_now)
    return torch.stack(maps, dim=1).abs()


def fade(maps: Tensor, border: int) -> Tensor:
    """Multiply the k-th row and column from each edge by k / (border + 1)."""

    def ramp(size: int) -> Tensor:
        rising = (torch.arange(1, size + 1, device=maps.device, dtype=maps.dtype) / (border + 1)).clamp(max=1)
        return rising * rising.flip(0)

    return maps * (ramp(maps.shape[-2]).unsqueeze(1) * ramp(maps.shape[-1]))


def closeness(height: int, width: int, spread: float, device: torch.device, dtype: torch.dtype) -> Tensor:
    """exp(−d² / 2σ²) between all cells of a map, with σ = spread · (height + width) / 2."""
    sigma = spread * (height + width) / 2
    places = [torch.arange(side, device=device, dtype=dtype) for side in (height, width)]
    down, across = (torch.exp(-((place - place.unsqueeze(1)) / sigma).square() / 2) for place in places)
    return (down.view(height, 1, height, 1) * across.view(1, width, 1, width)).view(height * width, -1)


@fusable
def equilibrium(maps: Tensor, near: Tensor) -> Tensor:
    """The stationary distribution of the chain with weights |Aᵢ − Aⱼ| · near, for each map (..., h, w).

    The weights are symmetric, so it is proportional to each node's total weight.
    """
    nodes = unit_range(maps, (-2, -1)).reshape(-1, len(near))
    if torch.compiler.is_compiling():
        totals = ((nodes.unsqueeze(2) - nodes.unsqueeze(1)).abs() * near).sum(2)
    else:
        totals = _TotalWeight.apply(nodes, near)
    totals = totals + (totals.sum(1, keepdim=True) == 0)
    return (totals / totals.sum(1, keepdim=True)).view(maps.shape)


def _pieces(nodes: Tensor) -> Iterator[tuple[int, int]]:
    size = nodes.shape[1]
    step = max(1, _CPU_PIECE // nodes.numel()) if nodes.device.type == "cpu" else -(-size // _GPU_PIECES)
    return ((start, min(step, size - start)) for start in range(0, size, step))


class _TotalWeight(torch.autograd.Function):
    """Never holds all the edges: a map has a million of them."""

    @staticmethod
    def forward(ctx: Any, nodes: Tensor, near: Tensor) -> Tensor:
        ctx.save_for_backward(nodes, near)
        totals = [
            (nodes.narrow(1, *piece).unsqueeze(2) - nodes.unsqueeze(1))
            .abs_()
            .mul_(near.narrow(0, *piece))
            .sum(2)
            for piece in _pieces(nodes)
        ]
        return torch.cat(totals, dim=1)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        nodes, near = ctx.saved_tensors
        parts = []
        for piece in _pieces(nodes):
            signs = (nodes.narrow(1, *piece).unsqueeze(2) - nodes.unsqueeze(1)).sign() * near.narrow(
                0, *piece
            )
            parts.append((signs * (gradient.narrow(1, *piece).unsqueeze(2) + gradient.unsqueeze(1))).sum(2))
        return torch.cat(parts, dim=1), None
