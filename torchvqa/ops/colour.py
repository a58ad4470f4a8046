"""Y'CbCr and R'G'B', for any matrix and range.

kornia converts with BT.601 at full range only, with constants rounded to three digits.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.backends.formulas import Several, Values, at_least, at_most
from torchvqa.ops.maths import weighted_sum
from torchvqa.ops.neighbourhoods.definition import PixelFormula, declared

# (Kr, Kb) of ITU-R BT.601, BT.709 and BT.2020, and of two old ones in ITU-T H.273.
MATRICES = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
MATRICES |= {"fcc": (0.30, 0.11), "smpte240m": (0.212, 0.087)}
UNMIXED = tuple(float(row == column) for row in range(3) for column in range(4))  # `to_rgb_rows`, for RGB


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
    (luma, cb, cr), rows = planes, to_rgb_rows(matrix)
    channels = [luma.add(cr, alpha=rows[2]), weighted_sum(planes, rows[4:7]), luma.add(cb, alpha=rows[9])]
    return torch.stack(channels, dim=-3)


def to_rgb_rows(matrix: str) -> tuple[float, ...]:
    """`ycbcr_to_rgb`, as the constants of the pixel formula 'mixture'."""
    red, blue = MATRICES[matrix]
    from_cb, from_cr = 2 - 2 * blue, 2 - 2 * red
    to_green = -blue * from_cb / (1 - red - blue), -red * from_cr / (1 - red - blue)
    return 1.0, 0.0, from_cr, 0.0, 1.0, *to_green, 0.0, 1.0, from_cb, 0.0, 0.0


def code_levels(bit_depth: int, full_range: bool, chroma: bool) -> tuple[float, float]:
    """(zero, span) of a plane's signal, as shares of the largest code (ITU-T H.273)."""
    peak, step = 2**bit_depth - 1, 2 ** (bit_depth - 8)
    if chroma:
        return 128 * step / peak, 1.0 if full_range else 224 * step / peak
    return (0.0, 1.0) if full_range else (16 * step / peak, 219 * step / peak)


def mixture_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    """By a matrix of three rows, each with an offset at its end."""
    return (
        a * k[0] + b * k[1] + c * k[2] + k[3],
        a * k[4] + b * k[5] + c * k[6] + k[7],
        a * k[8] + b * k[9] + c * k[10] + k[11],
    )


def rise(value: Values, start: float, span: float) -> Values:
    return at_most(at_least(value - start, 0.0), span)


MIXTURE = declared(PixelFormula("mixture", 3, mixture_signals, 3))
