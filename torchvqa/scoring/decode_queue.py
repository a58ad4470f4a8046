"""A source that decodes in the background."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.alignment.thumbnails import Thumbnails, thumbnails
from torchvqa.core.video import Video, with_fitting_planes
from torchvqa.media.chunks import RawChunk, read_chunks, select
from torchvqa.media.geometry import Geometry
from torchvqa.media.prefetch import Prefetcher
from torchvqa.media.source import Picture, Source
from torchvqa.media.uncompressed import can_read_directly, read_directly
from torchvqa.scoring.file_frames import FileFrames
from torchvqa.scoring.job import Job
from torchvqa.scoring.planning import NO_FRAMES

_LEAST_GAP = 250  # frames; a shorter one may hold no key frame to go to


class Decoded(NamedTuple):
    """Consecutive frames of one source, and their times."""

    video: FileFrames
    side: dict[str, Tensor]
    thumbnails: Thumbnails
    is_last: bool
    times: list[float | None]


class DecodeQueue:
    """Reads ahead the frames with the given `numbers`. Of a source with `idle` frames it repeats one."""

    def __init__(
        self,
        source: Source,
        geometry: Geometry,
        numbers: Sequence[int],
        chunk_frames: int,
        job: Job,
        idle: int = 0,
    ) -> None:
        self.source, self.geometry, gpu = source, geometry, job.device if job.device.type == "cuda" else None
        self._coded_size = geometry.before_scaling(source)
        if idle:
            chunks = self._repeated(bisect.bisect_left(numbers, idle), chunk_frames, gpu)
        elif can_read_directly(source, geometry):
            chunks = read_directly(source, numbers, geometry, chunk_frames, gpu)
        else:
            chunks = read_chunks(
                source, self._pictures(numbers, job.only is not None), geometry, chunk_frames, gpu
            )
        self._chunks = Prefetcher(
            self._with_thumbnails(chunks), lambda: job.device.type != "cpu" or job.threads() > 1
        )
        self._tags: Video | None = None  # the first chunk's, without its planes

    def _pictures(self, numbers: Sequence[int], has_gaps: bool) -> Iterator[Picture]:
        jumps = [at for at in range(1, len(numbers) * has_gaps) if numbers[at] - numbers[at - 1] > _LEAST_GAP]
        if jumps:
            self.source.entries(numbers[-1])  # so that the key frames are looked for once
        for start, stop in itertools.pairwise([0, *jumps, len(numbers)]) if numbers else ():
            self.source.move_to(numbers[start])
            yield from select(self.source.pictures, numbers[start:stop], self.source.position)
            self.source.position = numbers[stop - 1] + 1

    def _repeated(self, count: int, length: int, gpu: torch.device | None) -> Iterator[RawChunk]:
        for first in itertools.islice(
            read_chunks(self.source, self.source.pictures, self.geometry, 1, gpu), 1
        ):
            for at in range(0, count, length):
                frames = min(length, count - at)
                yield RawChunk([plane.expand(frames, -1, -1) for plane in first.planes], {}, [None] * frames)

    def _with_thumbnails(self, chunks: Iterator[RawChunk]) -> Iterator[tuple[RawChunk, Thumbnails]]:
        chunk = None
        for chunk in chunks:
            yield chunk, thumbnails(chunk.planes, self.source.layout)
        if chunk is None:
            raise self.source.error(NO_FRAMES)

    def read(self) -> Decoded:
        """The next chunk."""
        (chunk, small), is_last = next(self._chunks)
        layout = self.source.layout
        if self._tags is None:
            depth = self.source.own_depth if self.source.own_depth < layout.bit_depth else None
            video = layout.stored(chunk.planes, self.source.fps)
            video = replace(video, coded_size=self._coded_size, coded_depth=depth)
            self._tags = with_fitting_planes(video, [])
        else:
            video = with_fitting_planes(self._tags, [plane.unsqueeze(0) for plane in chunk.planes])
        return Decoded(FileFrames(video, layout.is_rgb), chunk.side, small, is_last, chunk.times)

    def close(self) -> None:
        """Stop decoding. The source stays open."""
        self._chunks.close()
