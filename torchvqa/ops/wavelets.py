"""Wavelet transforms of (..., H, W). Every band of a level has half the size, rounded up."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.ops.maths import weighted_sum
from torchvqa.ops.mirror import Filter, decimate, mirrored

Bank = tuple[Filter, Filter]

# Cohen, Daubechies and Feauveau's 9/7 from the centre out, both with a gain of 1.
_LOW = (0.602949018236, 0.266864118443, -0.078223266529, -0.016864118443, 0.026748757411)
_HIGH = (0.5575435262285, -0.295635881557, -0.0287717631145, 0.045635881557)
CDF97: Bank = ((_LOW[:0:-1] + _LOW, -4), (_HIGH[:0:-1] + _HIGH, -2))
CDF97_HALVES = _LOW + _HIGH  # for `wavelet_bands` in `vision`

_DB2 = tuple(
    (whole + sign * math.sqrt(3)) / math.sqrt(32) for whole, sign in ((1, 1), (3, 1), (3, -1), (1, -1))
)
DB2: Bank = ((_DB2, -1), ((_DB2[3], -_DB2[2], _DB2[1], -_DB2[0]), -1))


def split(
    samples: Tensor, bank: Bank, repeat_end: bool = False, scale: Scale = UNSCALED
) -> tuple[Tensor, list[Tensor]]:
    """One level: the low-pass band, and the horizontal, vertical and diagonal details."""
    size = (samples.shape[-2] + 1) // 2, (samples.shape[-1] + 1) // 2
    low, *details = decimate(samples, bank, size, repeat_end, scale)
    return low, details


def merge(low: Tensor, details: Sequence[Tensor], size: tuple[int, int]) -> Tensor:
    """The inverse of `split` with `CDF97`, for planes of `size`."""
    horizontal, vertical, diagonal = details
    halves = _merge(low, horizontal, -2, size[0]), _merge(vertical, diagonal, -2, size[0])
    return _merge(*halves, -1, size[1])


def _merge(low: Tensor, high: Tensor, dim: int, size: int) -> Tensor:
    if size == 1:
        return low
    zeros, parts = torch.zeros_like(low), []
    # Each band is filtered by the other's analysis filter, with every second sign turned.
    for pair, (taps, _) in (((low, zeros), CDF97[1]), ((zeros, high), CDF97[0])):
        reach = len(taps) // 2
        stuffed = torch.stack(pair, dim).flatten(dim - 1, dim).narrow(dim, 0, size)
        padded = mirrored(stuffed, dim, -reach, size + 2 * reach)
        turned = [2 * tap * (-1) ** (index - reach) for index, tap in enumerate(taps)]
        parts.append(weighted_sum([padded.narrow(dim, index, size) for index in range(len(taps))], turned))
    return parts[0] + parts[1]
