"""Gathers decoded frames into tensors."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import av
import numpy as np
import torch
from torch import Tensor

import torchvqa.media.surfaces as surfaces
from torchvqa.backends.errors import is_out_of_memory
from torchvqa.media.geometry import Geometry
from torchvqa.media.pixels import Scaler
from torchvqa.media.source import Picture, Source


class RawChunk(NamedTuple):
    """Integer planes (T, H, W), side data (1, T, ...), and each frame's time."""

    planes: list[Tensor]
    side: dict[str, Tensor]
    times: list[float | None]


def read_chunks(
    source: Source,
    pictures: Iterator[Picture],
    geometry: Geometry,
    length: int,
    gpu: torch.device | None = None,
) -> Iterator[RawChunk]:
    """`length` of the source's pictures at a time, for the `gpu` if any. The last chunk may be shorter."""
    scaler = Scaler()
    while batch := list(itertools.islice(pictures, length)):
        with out_of_memory_named(source):
            planes = _planes(source, [picture.frame for picture in batch], geometry, scaler, gpu)
        if batch[0].side and any(
            source.layout.shown_size(picture.frame) != (source.width, source.height) for picture in batch
        ):
            raise source.error(
                "changes its frame size, so its macroblocks cannot be followed; split it there"
            )
        sides = [picture.side or {} for picture in batch]
        side = {
            name: torch.from_numpy(np.stack([side[name] for side in sides], dtype=np.float32))[None]
            for name in sides[0]
        }
        times = [picture.time for picture in batch]
        del batch  # the decoder can use their memory again
        yield RawChunk(planes, side, times)


@contextmanager
def out_of_memory_named(source: Source) -> Iterator[None]:
    """Makes it the file's error."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise source.error("ran out of memory while it was decoded; score fewer files at once") from None


def _planes(
    source: Source,
    frames: list[av.VideoFrame],
    geometry: Geometry,
    scaler: Scaler,
    gpu: torch.device | None,
) -> list[Tensor]:
    layout = source.layout
    if source.gives_surfaces and all(surfaces.is_surface(frame, layout, geometry.size) for frame in frames):
        return surfaces.stack([geometry.cropped(surfaces.planes_of(frame)) for frame in frames])
    return layout.stack([geometry.arrays(source, frame, scaler) for frame in frames], gpu)


def select(pictures: Iterator[Picture], numbers: Iterable[int], first: int = 0) -> Iterator[Picture]:
    """The pictures with these numbers, which never fall. They count from `first`."""
    at, picture = first - 1, None
    for number in numbers:
        if number > at:
            at, picture = number, next(itertools.islice(pictures, number - at - 1, None), None)
        if picture is None:
            return
        yield picture
