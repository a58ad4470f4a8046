"""Changes of resolution on (..., H, W)."""

import torch.nn.functional as F
from torch import Tensor

from torchvqa.ops.fusion import fusable


def halve(planes: Tensor) -> Tensor:
    """The mean of each 2×2 block; an odd last row or column is dropped. Faster than `avg_pool2d`."""
    height, width = planes.shape[-2] // 2 * 2, planes.shape[-1] // 2 * 2
    rows = planes[..., 0:height:2, :width] + planes[..., 1:height:2, :width]
    return (rows[..., 0::2] + rows[..., 1::2]) * 0.25


@fusable
def halve_each(planes: list[Tensor]) -> list[Tensor]:
    """`halve` for planes of different sizes."""
    return [halve(plane) for plane in planes]


def resize(planes: Tensor, size: tuple[int, int], mode: str = "bicubic") -> Tensor:
    """Interpolate to `size` = (height, width), antialiased where that shrinks."""
    height, width = planes.shape[-2:]
    if (height, width) == size:
        return planes
    shrinks = size[0] < height or size[1] < width
    resized = F.interpolate(planes.reshape(-1, 1, height, width), size, mode=mode, antialias=shrinks)
    return resized.reshape(*planes.shape[:-2], *size)
