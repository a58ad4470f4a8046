"""The CDF 9/7 wavelet transform."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.tensors import to_unit
from torchvqa.ops.wavelets import CDF97, merge, split
from torchvqa.stages.base import Stage


class Subbands(NamedTuple):
    """A decomposition: the last low-pass band, each level's details from the finest, and the planes' size.

    A level's details are (..., 3, h, w): horizontal, vertical and diagonal.
    """

    low: Tensor
    details: list[Tensor]
    size: tuple[int, int]


class Wavelet(Stage):
    """The CDF 9/7 transform of planes (..., H, W) at any size, mirrored at the edges, with gains of 1.

    >>> planes, wavelet = torch.rand(2, 37, 50), Wavelet(levels=3)
    >>> bands = wavelet(planes)
    >>> bands.details[0].shape, torch.allclose(wavelet.inverse(bands), planes, atol=1e-5)
    (torch.Size([2, 3, 19, 25]), True)
    """

    def __init__(self, levels: int = 1) -> None:
        super().__init__()
        self.levels = options.integer("levels", levels, 1, 16)
        self.settings = {"levels": self.levels}

    def forward(self, planes: Tensor) -> Subbands:
        if not isinstance(planes, Tensor) or planes.dim() < 2 or not planes.numel():
            raise InputError("the wavelet takes a tensor of planes (..., H, W) that is not empty")
        low, details = to_unit(planes, 1), []
        for _ in range(self.levels):
            low, bands = split(low, CDF97)
            details.append(torch.stack(bands, dim=-3))
        return Subbands(low, details, (planes.shape[-2], planes.shape[-1]))

    def inverse(self, bands: Subbands) -> Tensor:
        """The planes that `bands` came from."""
        sizes = [bands.size, *[(level.shape[-2], level.shape[-1]) for level in bands.details[:-1]]]
        planes = bands.low
        for details, size in zip(reversed(bands.details), reversed(sizes), strict=True):
            planes = merge(planes, details.unbind(-3), size)
        return planes
