"""Colour contrasts and gradients of each pixel, and their means over blocks."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.pixels.cells import cell_means
from torchvqa.ops.windows.filters import with_border

_LEAST_CONTRAST = 0.21  # the weight of a pixel with no saturation, or no intensity
_WARM, _OPPOSITE = 0.125, 0.5  # hues
_GREY = 1e-4  # a largest saliency or gradient below this is rounding error


def colour_saliency(rgb: Tensor) -> Tensor:
    """The mean of the seven descriptors of (B, 3, H, W), over its maximum. Grey frames give all ones."""
    height, width = rgb.shape[-2:]
    red, green, blue = with_border(rgb).clamp(0, 1).unbind(1)
    intensity = (red + green + blue) / 3
    saturation = (intensity - torch.minimum(torch.minimum(red, green), blue)) / intensity.clamp(min=1e-6)
    across, up = 2 * red - green - blue, math.sqrt(3) * (green - blue)
    hue = torch.atan2(up, torch.where(across.abs() + up.abs() < 1e-6, 1.0, across)) / (2 * math.pi)
    hue = hue + (hue < 0)
    # A neighbour in a higher class adds one hue contrast for each boundary between the two.
    rank = (hue >= _WARM).to(hue.dtype) + (hue >= _OPPOSITE)
    planes = [hue, saturation, intensity, rank]

    def shifted(down: int, right: int) -> list[Tensor]:
        return [plane.narrow(1, down, height).narrow(2, right, width) for plane in planes]

    hue, saturation, intensity, rank = shifted(1, 1)
    total = torch.zeros_like(hue)
    for h, s, i, r in (
        shifted(down, right) for down in range(3) for right in range(3) if (down, right) != (1, 1)
    ):
        turn = (hue - h).abs()
        contrast = torch.minimum(turn, 1 - turn) * (r - rank).clamp(min=0).add(1)
        contrast = contrast + (saturation - s).abs() + (intensity - i).abs()
        total = total.addcmul((saturation + s) * (intensity + i), contrast)
    own = [_LEAST_CONTRAST + (1 - _LEAST_CONTRAST) * plane for plane in (saturation, intensity)]
    total = total * own[0] * own[1] / 32 + saturation * intensity * (1 + (rank == 0).to(hue.dtype))
    peak = total.amax((1, 2), keepdim=True)
    return torch.where(peak < _GREY, 1.0, total / peak.clamp(min=_GREY))


def gradient_weights(luma: Tensor) -> Tensor:
    """The Sobel norm of (..., H, W) over its maximum."""
    (height, width), padded = luma.shape[-2:], with_border(luma)
    above, middle, below = (padded.narrow(-2, row, height) for row in range(3))
    smooth, rising = (above + below).add_(middle, alpha=2), below - above
    across = smooth.narrow(-1, 2, width) - smooth.narrow(-1, 0, width)
    down = (rising.narrow(-1, 0, width) + rising.narrow(-1, 2, width)).add_(
        rising.narrow(-1, 1, width), alpha=2
    )
    norm = safe_sqrt(across * across + down * down)
    return norm / norm.amax((-2, -1), keepdim=True).clamp(min=_GREY)


def block_means(maps: Tensor, size: int, frame: tuple[int, int]) -> Tensor:
    """Maps (N, T, h, w) that cover the frame, on its grid of blocks. Blocks cut by the edge count."""
    height, width = frame
    for cell in range(1, size + 1):
        if size % cell == 0 and maps.shape[-2:] == (-(-height // cell), -(-width // cell)):
            return F.avg_pool2d(maps, size // cell, ceil_mode=True)
    return cell_means(maps, (-(-height // size), -(-width // size)))
