"""Separable maps of planes (..., H, W), on the kernel `mix`. They read integer samples as they are."""

from collections.abc import Callable, Hashable

from torch import Tensor

from torchvqa.backends import choice
from torchvqa.backends.operation import with_kernel
from torchvqa.backends.samples import UNSCALED, Scale, scale_codes
from torchvqa.ops.pixels import resample
from torchvqa.ops.pixels.tables import Arrays, table

mix = with_kernel(resample.mix, samples=1)


def resized(samples: Tensor, size: tuple[int, int], mode: str = "bicubic", scale: Scale = UNSCALED) -> Tensor:
    """`resample.resize` of the scaled samples."""
    if samples.shape[-2:] == size or not choice.runs_kernel([samples], 1):
        return resample.resize(scale_codes(samples, scale), size, mode)
    if samples.stride(-1) > samples.stride(-2) == 1:  # it lies on its side
        return resample.resize_by_mixing(samples.mT, scale, (size[1], size[0]), mode, mix).mT
    return resample.resize_by_mixing(samples, scale, size, mode, mix)


def mix_planes(
    samples: Tensor,
    make: Callable[..., Arrays],
    down: tuple[Hashable, ...],
    across: tuple[Hashable, ...],
    scale: Scale = UNSCALED,
) -> Tensor:
    """Through the tables `make(height, *down)` and `make(width, *across)`."""
    rows = mix(samples, *table(samples, make, samples.shape[-2], *down), scale, False)
    return mix(rows, *table(rows, make, rows.shape[-1], *across), UNSCALED, True)
