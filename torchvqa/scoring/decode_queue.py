"""A source that decodes in the background, handed over as chunks on the device."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.core.video import Video
from torchvqa.media.chunks import RawChunk, read_chunks, select
from torchvqa.media.geometry import Geometry
from torchvqa.media.matching import Thumbnails, thumbnails
from torchvqa.media.prefetch import Prefetcher
from torchvqa.media.source import Source


class Decoded(NamedTuple):
    """Consecutive frames of one source."""

    video: Video
    side: dict[str, Tensor]
    thumbnails: Thumbnails
    is_last: bool


class DecodeQueue:
    """Reads ahead the frames with the given `numbers`."""

    def __init__(
        self,
        source: Source,
        geometry: Geometry,
        numbers: Iterable[int],
        chunk_frames: int,
        device: torch.device,
    ) -> None:
        self.source, self.geometry, self._device = source, geometry, device
        chunks = read_chunks(
            source, select(source.pictures, numbers), geometry, chunk_frames, device.type == "cuda"
        )
        self._chunks = Prefetcher(self._with_thumbnails(chunks))

    def _with_thumbnails(self, chunks: Iterator[RawChunk]) -> Iterator[tuple[RawChunk, Thumbnails]]:
        chunk = None
        for chunk in chunks:
            yield chunk, thumbnails(chunk.planes, self.source.layout)
        if chunk is None:
            raise self.source.error("ends before the first frame that --start or --offset asks for")

    def read(self) -> Decoded:
        """The next chunk. Integer planes cross to the device; they become floats there."""
        (chunk, small), is_last = next(self._chunks)
        planes = [plane.to(self._device, non_blocking=True) for plane in chunk.planes]
        side = {name: values.to(self._device, non_blocking=True) for name, values in chunk.side.items()}
        return Decoded(self.source.layout.video(planes, self.source.fps), side, small, is_last)

    def close(self) -> None:
        """Stop decoding. The source stays open."""
        self._chunks.close()
