"""Reads raw YUV and Y4M straight into a chunk's tensors.

A mapped file would save even that one copy, but would kill the process if it shrank.
"""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import torch

from torchvqa.media.chunks import RawChunk, out_of_memory_named
from torchvqa.media.geometry import Geometry
from torchvqa.media.source import Source, Stored


def can_read_directly(source: Source, geometry: Geometry) -> bool:
    """Whether the file's bytes are the planes that are wanted, or hold them as a region."""
    layout, is_whole = source.layout, not geometry.cut and geometry.size == (source.width, source.height)
    return source.stored is not None and is_whole and layout.bit_depth < 16 and not layout.is_rgb


def read_directly(
    source: Source, numbers: Sequence[int], geometry: Geometry, length: int, gpu: torch.device | None
) -> Iterator[RawChunk]:
    """As `read_chunks`, of the frames with these numbers."""
    stored = source.stored
    assert stored
    try:
        with open(source.name, "rb", buffering=0) as file:  # noqa: PTH123
            for at in range(0, len(numbers), length):
                if not (wanted := [number for number in numbers[at : at + length] if number < stored.frames]):
                    return
                with out_of_memory_named(source):
                    planes = [source.layout.empty((len(wanted), *shape), gpu) for shape in stored.shapes]
                arrays = [plane.numpy() for plane in planes]
                for place, number in enumerate(wanted):
                    _read_frame(source, file, stored, number, [array[place].data for array in arrays])
                yield RawChunk(geometry.cropped(planes), {}, [None] * len(wanted))
    except OSError as error:
        raise source.error(str(error.strerror).lower()) from None


def _read_frame(
    source: Source, file: BinaryIO, stored: Stored, number: int, planes: list[memoryview]
) -> None:
    file.seek(stored.start + number * stored.step)
    marker = bytearray(len(stored.marker))
    for target in (memoryview(marker), *planes):
        rest = target.cast("B")
        while rest:
            if not (count := file.readinto(rest)):  # type: ignore[attr-defined]
                raise source.error("is truncated: it became shorter while it was read")
            rest = rest[count:]
    if marker != stored.marker:
        raise source.error(f"is truncated or damaged: frame {number} has no header")
