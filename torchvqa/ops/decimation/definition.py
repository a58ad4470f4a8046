"""Planes (..., H, W) at half size."""

from typing import Any

import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.back_ends import EVERY_BACK_END
from torchvqa.backends.examples import ABOUT_GREY, TO_UNIT, Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Taps, scale_codes
from torchvqa.ops.mirror import decimate


@with_kernels(lambda draw: (draw.pair()[0], TO_UNIT, True), samples=1, backward_on=EVERY_BACK_END)
def halve(samples: Tensor, scale: Scale, padded: bool) -> Tensor:
    """The mean of each 2×2 block. An odd side loses its last sample, or if `padded` gets a zero before it."""
    planes, padding = scale_codes(samples, scale), (samples.shape[-1] % 2, 0, samples.shape[-2] % 2, 0)
    planes = F.pad(planes, padding) if padded and any(padding) else planes
    height, width = planes.shape[-2] // 2 * 2, planes.shape[-1] // 2 * 2
    rows = planes[..., 0:height:2, :width] + planes[..., 1:height:2, :width]  # faster than `avg_pool2d`
    return (rows[..., 0::2] + rows[..., 1::2]) * 0.25


def _example(draw: Draw, taps: Taps = (1 / 9,) * 9) -> tuple[Any, ...]:
    return draw.pair(len(taps))[0], ABOUT_GREY, taps


@with_kernels(_example, samples=1, backward_on=EVERY_BACK_END)
def low_pass(samples: Tensor, scale: Scale, taps: Taps) -> Tensor:
    """An odd number of `taps` about every second sample: half the size, rounded down."""
    size = samples.shape[-2] // 2, samples.shape[-1] // 2
    return decimate(samples, [(taps, -(len(taps) // 2))], size, scale=scale)[0]
