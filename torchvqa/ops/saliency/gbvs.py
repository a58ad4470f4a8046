"""The feature maps of graph-based visual saliency (Harel, Koch and Perona 2006), as in Harel's toolbox."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.maths import constant, weighted_sum
from torchvqa.ops.memo import remembered
from torchvqa.ops.pixels.codes import Scales, scale_codes
from torchvqa.ops.pixels.colour import ycbcr_to_rgb
from torchvqa.ops.pixels.resample import mix
from torchvqa.ops.windows.filters import with_border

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


def video_pyramid(
    planes: list[Tensor], scales: Scales, matrix: str, chroma_step: tuple[int, int], levels: int
) -> list[Tensor]:
    """As `pyramid`, from samples of Y, Cb and Cr (N, T, 1, H, W) and the scales of luma and chroma."""
    luma = _shrink(scale_codes(planes[0], scales[0]), (2, 2))
    if len(planes) == 1:
        return _coarser(luma.expand(-1, -1, 4, -1, -1), levels)
    # R, G and B are each luma plus a function of chroma, so chroma need not be brought to full size.
    cb, cr = (scale_codes(plane.squeeze(2), scales[1]) for plane in planes[1:])
    excess = _with_intensity(ycbcr_to_rgb([torch.zeros_like(cb), cb, cr], matrix))
    excess = _shrink(excess, (3 - chroma_step[0], 3 - chroma_step[1]))
    return _coarser(luma + excess.narrow(3, 0, luma.shape[3]).narrow(4, 0, luma.shape[4]), levels)


def pyramid(rgb: Tensor, levels: int) -> list[Tensor]:
    """R, G, B and I = max(R, G, B) of (N, T, 3, H, W), from a quarter of the size down: (N, T, 4, h, w)."""
    return _coarser(_shrink(_with_intensity(rgb), (2, 2)), levels)


def _with_intensity(rgb: Tensor) -> Tensor:
    return torch.cat([rgb, rgb.amax(2, keepdim=True)], dim=2)


def _coarser(finest: Tensor, levels: int) -> list[Tensor]:
    found = [finest]
    while len(found) < levels and min(found[-1].shape[-2:]) >= 4:
        found.append(_shrink(found[-1], (1, 1)))
    return found


def _shrink(planes: Tensor, halvings: tuple[int, int]) -> Tensor:
    """Halve (..., H, W) that many times down and across."""
    for times in halvings:
        for _ in range(times):
            index, weights = remembered(_halving, planes.shape[-2], planes.device, planes.dtype)
            planes = mix(planes, index, weights, (1, 0), False)
        planes = planes.transpose(-2, -1).contiguous()
    return planes


def _halving(size: int, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """The filter is renormalised at the edges."""
    index = 2 * torch.arange(size // 2, device=device).unsqueeze(1) + torch.arange(-2, 4, device=device)
    inside = ((index >= 0) & (index < size)).to(dtype)
    weights = constant(_BINOMIAL, inside) * inside
    return index.clamp(0, size - 1), weights / weights.sum(1, keepdim=True)


def colour_maps(levels: list[Tensor]) -> list[Tensor]:
    """Each level (B, 4, h, w) to its intensity and its three DKL maps."""
    return [torch.stack([level.select(1, 3), *_opponents(level.narrow(1, 0, 3))], dim=1) for level in levels]


def _opponents(rgb: Tensor) -> list[Tensor]:
    light = []
    for channel, curve in zip(rgb.unbind(1), _LINEAR_LIGHT, strict=True):
        spans = [(_CODES[index] / 255, _CODES[index + 1] / 255) for index in range(8)]
        slopes = [(curve[index + 1] - curve[index]) / (high - low) for index, (low, high) in enumerate(spans)]
        light.append(weighted_sum([channel.clamp(low, high) - low for low, high in spans], slopes))
    return [weighted_sum(light, axis) for axis in _DKL]


def orientation_maps(intensity: Tensor) -> Tensor:
    """(B, h, w) to the Gabor energy at four angles, (B, 4, h, w)."""
    (height, width), reach = intensity.shape[1:], _GABOR_REACH
    padded = F.pad(intensity.unsqueeze(1) - 0.5, (reach,) * 4, "replicate")
    # One complex filter holds an even and an odd one.
    size = _quick_length(padded.shape[2]), _quick_length(padded.shape[3])
    spectra = remembered(_gabor_spectra, size, intensity.device, intensity.dtype)
    responses = torch.view_as_real(torch.fft.ifft2(torch.fft.fft2(padded, size) * spectra, norm="forward"))
    even, odd = responses.narrow(2, 2 * reach, height).narrow(3, 2 * reach, width).unbind(-1)
    return fade(even.abs() + odd.abs(), reach)


def _quick_length(least: int) -> int:
    """A length with small prime factors only, at which a Fourier transform is fast."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15))


def _gabors(device: torch.device, dtype: torch.dtype) -> Tensor:
    x = torch.arange(-_GABOR_REACH, _GABOR_REACH + 1, device=device, dtype=dtype)
    y, angle = x.unsqueeze(1), (torch.arange(4, device=device, dtype=dtype) * (math.pi / 4)).view(4, 1, 1)
    u, v = y * angle.cos() - x * angle.sin(), -y * angle.sin() - x * angle.cos()
    envelope = torch.exp(-u * u / 8 - v * v / 32)
    kernels = torch.cat([torch.cos(2 * u) * envelope, -torch.sin(2 * u) * envelope])
    kernels = kernels - kernels.mean((1, 2), keepdim=True)
    return kernels * kernels.square().sum((1, 2), keepdim=True).rsqrt()


def _gabor_spectra(size: tuple[int, int], device: torch.device, dtype: torch.dtype) -> Tensor:
    return torch.fft.fft2(torch.complex(*_gabors(device, dtype).chunk(2)), size, norm="forward")


def change_maps(now: list[Tensor], before: list[Tensor]) -> list[Tensor]:
    """Each level's intensities (B, h, w) to flicker and the motion at four angles, (B, 5, h, w)."""
    return [_changes(*pair) for pair in zip(now, before, strict=True)]


def _changes(now: Tensor, before: Tensor) -> Tensor:
    height, width = now.shape[1:]
    pair = with_border(torch.stack([now, before], dim=1))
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
