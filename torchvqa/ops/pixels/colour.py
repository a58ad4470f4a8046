"""Y'CbCr and R'G'B', for any matrix and range.

kornia converts with BT.601 at full range only, with constants rounded to three digits.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.ops.maths import weighted_sum

# (Kr, Kb) of ITU-R BT.601, BT.709 and BT.2020, and of two old ones in ITU-T H.273.
MATRICES = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
MATRICES |= {"fcc": (0.30, 0.11), "smpte240m": (0.212, 0.087)}


def rgb_to_luma(rgb: Tensor, matrix: str) -> Tensor:
    """(..., 3, H, W) to (..., H, W)."""
    red, blue = MATRICES[matrix]
    return weighted_sum(rgb.unbind(-3), (red, 1 - red - blue, blue))


def rgb_to_ycbcr(rgb: Tensor, matrix: str) -> list[Tensor]:
    """(..., 3, H, W) to luma in 0–1 and two colour differences in ±0.5."""
    red, blue = MATRICES[matrix]
    luma = rgb_to_luma(rgb, matrix)
    return [luma, (rgb.select(-3, 2) - luma) / (2 - 2 * blue), (rgb.select(-3, 0) - luma) / (2 - 2 * red)]


def ycbcr_to_rgb(planes: Sequence[Tensor], matrix: str) -> Tensor:
    """The inverse of `rgb_to_ycbcr`. Colours outside the gamut are not clipped."""
    red, blue = MATRICES[matrix]
    luma, cb, cr = planes
    green = 1 - red - blue
    to_green = (1, -blue * (2 - 2 * blue) / green, -red * (2 - 2 * red) / green)
    channels = [luma.add(cr, alpha=2 - 2 * red), weighted_sum(planes, to_green)]
    return torch.stack([*channels, luma.add(cb, alpha=2 - 2 * blue)], dim=-3)


def code_levels(bit_depth: int, full_range: bool, chroma: bool) -> tuple[float, float]:
    """(zero, span) of a plane's signal, as shares of the largest code (ITU-T H.273)."""
    peak, step = 2**bit_depth - 1, 2 ** (bit_depth - 8)
    if chroma:
        return 128 * step / peak, 1.0 if full_range else 224 * step / peak
    return (0.0, 1.0) if full_range else (16 * step / peak, 219 * step / peak)
