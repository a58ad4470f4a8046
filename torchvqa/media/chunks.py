"""Gathers decoded frames into tensors."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import av
import numpy as np
import torch
from torch import Tensor

from torchvqa.media.geometry import Geometry
from torchvqa.media.source import Picture, Source


class RawChunk(NamedTuple):
    """Integer planes (T, H, W), and side data (1, T, ...)."""

    planes: list[Tensor]
    side: dict[str, Tensor]


def read_chunks(
    source: Source, pictures: Iterator[Picture], geometry: Geometry, length: int, pinned: bool = False
) -> Iterator[RawChunk]:
    """`length` of the source's pictures at a time; the last chunk may be shorter."""
    scaler = av.video.reformatter.VideoReformatter()
    while batch := list(itertools.islice(pictures, length)):
        try:
            frames = [
                geometry.cropped(source.layout.arrays(each.frame, geometry.size, scaler)) for each in batch
            ]
        except (av.FFmpegError, ValueError) as error:
            raise source.error(f"cannot convert its pixel format {batch[0].frame.format.name}") from error
        if batch[0].side and any(
            source.layout.shown_size(each.frame) != (source.width, source.height) for each in batch
        ):
            raise source.error(
                "changes its frame size, so its macroblocks cannot be followed; split it there"
            )
        sides = [each.side or {} for each in batch]
        side = {
            name: torch.from_numpy(np.stack([each[name] for each in sides], dtype=np.float32))[None]
            for name in sides[0]
        }
        planes = source.layout.stack(frames, pinned)
        del batch, frames  # the decoder can use their memory again
        yield RawChunk(planes, side)


def select(pictures: Iterator[Picture], numbers: Iterable[int]) -> Iterator[Picture]:
    """The pictures with these numbers, which never fall. It reads no further than it must."""
    at, picture = -1, None
    for number in numbers:
        if number > at:
            at, picture = number, next(itertools.islice(pictures, number - at - 1, None), None)
        if picture is None:
            return
        yield picture
