"""`Feed`: a file decoding in the background, handed over as chunks on the device."""

import torch

from torchvqa.core.video import Video
from torchvqa.io.prefetch import Prefetcher
from torchvqa.io.source import Source


class Feed:
    """Reads a source ahead.

    Attributes:
        frames: how many have been handed over.
        ended: the last chunk has been handed over.
    """

    def __init__(self, source: Source, chunk_frames: int, device: torch.device) -> None:
        self.source, self._device = source, device
        self.frames, self.ended = 0, False
        self._chunks = Prefetcher(source.chunks(chunk_frames, pinned=device.type == "cuda"))

    def read(self) -> Video:
        """The next chunk. Integer planes cross to the device; they become floats there."""
        planes, self.ended = next(self._chunks)
        self.frames += len(planes[0])
        moved = [plane.to(self._device, non_blocking=True) for plane in planes]
        return self.source.layout.video(moved, self.source.fps)

    def count_to_end(self) -> int:
        """Decode what is left, and give the file's length."""
        self.frames += sum(len(planes[0]) for planes, _ in self._chunks)
        self.ended = True
        return self.frames

    def close(self) -> None:
        """Stop decoding and close the file."""
        self._chunks.close()
        self.source.close()
