"""Keeps what lies outside a mask out of a score."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.core.clip import Frames
from torchvqa.core.tensors import DataRange, unit_frames
from torchvqa.core.video import Video, planes_of

_FILLER = 0.5


def has_floats(frames: Frames) -> bool:
    """Whether they could hold NaN."""
    return any(plane.is_floating_point() for plane in planes_of(frames))


def without_holes(first: Frames, second: Frames, mask: Tensor, data_range: DataRange | None) -> list[Frames]:
    """The pair as floats in 0–1. Outside the mask, a sample that is not finite in either is equal in both."""
    if isinstance(first, Video) and isinstance(second, Video):
        planes = zip(first.to_float().planes, second.to_float().planes, strict=True)
        filled, other = zip(*[_filled(x, y, mask) for x, y in planes], strict=True)
        return [first.with_planes(*filled), second.with_planes(*other)]
    x, y = (unit_frames(frames, data_range) for frames in (first, second) if isinstance(frames, Tensor))
    return [*_filled(x, y, mask)]


def _filled(x: Tensor, y: Tensor, mask: Tensor) -> list[Tensor]:
    mask = mask.detach()
    outside = (mask if mask.shape[-2:] == x.shape[-2:] else F.adaptive_max_pool2d(mask, x.shape[-2:])) == 0
    is_hole = ~(x.detach() - y.detach()).isfinite() & (outside.unsqueeze(2) if x.dim() == 5 else outside)
    filler = y.detach().nan_to_num(_FILLER, _FILLER, _FILLER)
    return [torch.where(is_hole, filler, plane) for plane in (x, y)]
