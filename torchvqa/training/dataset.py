"""Aligned random crops of distorted and reference video."""

import gc
import itertools
import os
import random
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import Dataset, default_collate

from torchvqa.alignment.framing import Shown, choose_framing, relation_in
from torchvqa.alignment.matrices import choose_matrices
from torchvqa.alignment.ranges import choose_ranges
from torchvqa.core import options
from torchvqa.core.conversion import common_format, convert
from torchvqa.core.errors import InputError
from torchvqa.core.video import Video
from torchvqa.media.chunks import read_chunks
from torchvqa.media.file_source import FileSource
from torchvqa.media.files import open_file
from torchvqa.media.geometry import Geometry
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import AS_TAGGED
from torchvqa.media.source import PathLike, Source

# A forked worker that collected its parent's old decoders would wait for ever on threads that it lacks.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=gc.freeze)


class _File(NamedTuple):
    name: str
    stamps: list[int] | None  # of each frame, if seeking can rely on them
    geometry: Geometry
    full_range: bool
    matrix: str | None = None  # in place of a missing tag


class _Pair(NamedTuple):
    files: tuple[_File, _File]
    frames: int
    size: tuple[int, int]


class ClipDataset(Dataset[tuple[Any, Any]]):
    """(distorted, reference) from the same frames and the same place, each float RGB (T, 3, H, W) in 0–1.

    Frames pair by index, and sizes and ranges are matched as in `score`. No file stays open between items,
    so any number of loader workers is safe.

    Args:
        pairs: the files, as (distorted, reference).
        frames: in a clip.
        size: a crop's side, or its (height, width).
        samples: the length of an epoch; by default, enough to cover each frame about once.
        seed: fixes each item. With None, torch's generator draws new ones on every epoch.
        as_video: give `Video`s in the reference's own planes; batch them with `ClipDataset.collate`.

    Raises:
        InputError: a pair is unreadable, differs in length or aspect ratio, or is smaller than a clip.
    """

    def __init__(
        self,
        pairs: Iterable[tuple[PathLike, PathLike]],
        frames: int = 7,
        size: int | tuple[int, int] = 256,
        *,
        samples: int | None = None,
        seed: int | None = None,
        as_video: bool = False,
    ) -> None:
        self.frames = options.integer("frames", frames)
        self.seed = seed
        self.as_video = options.flag("as_video", as_video)
        self.height, self.width = (
            options.integer("size", side) for side in ((size, size) if isinstance(size, int) else size)
        )
        self._pairs = [
            self._survey(os.fspath(distorted), os.fspath(reference)) for distorted, reference in pairs
        ]
        if not self._pairs:
            raise InputError("ClipDataset needs at least one pair of files")
        covering = sum(pair.frames // frames for pair in self._pairs)
        self.samples = covering if samples is None else options.integer("samples", samples)

    def __len__(self) -> int:
        return self.samples

    def __getitem__(self, index: int) -> tuple[Any, Any]:
        index = range(self.samples)[index]
        chance = random.Random(
            int(torch.randint(1 << 62, ())) if self.seed is None else f"{self.seed} {index}"
        )
        (pair,) = chance.choices(self._pairs, [pair.frames for pair in self._pairs])
        start = chance.randint(0, pair.frames - self.frames)
        # Even corners keep the chroma samples in place.
        left, top = (
            chance.randint(0, whole - side) // 2 * 2
            for whole, side in zip(pair.size, (self.width, self.height), strict=True)
        )
        region = left, top, self.width, self.height
        videos = [self._read(file, start, file.geometry._replace(region=region)) for file in pair.files]
        videos = [
            replace(video, full_range=file.full_range, matrix=file.matrix or video.matrix)
            for video, file in zip(videos, pair.files, strict=True)
        ]
        distorted, reference = (convert(video, common_format(*videos)).to_float() for video in videos)
        if self.as_video:
            return distorted, reference
        # By the frame's height, not the crop's.
        matrix = reference.matrix or Video(torch.empty(1, pair.size[1], 1)).assumed_matrix
        return _rgb(distorted, matrix), _rgb(reference, matrix)

    @staticmethod
    def collate(items: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        """A `collate_fn` that also batches `Video`s, which must share one format."""
        if not isinstance(items[0][0], Video):
            return tuple(default_collate(items))
        distorted, reference = (Video.concatenate(side) for side in zip(*items, strict=True))
        return distorted, reference

    def _survey(self, distorted: str, reference: str) -> _Pair:
        with (
            closing(open_file(distorted, RawOptions())) as first,
            closing(open_file(reference, RawOptions())) as second,
        ):
            shown = Shown.first_of(first), Shown.first_of(second)
            framing = choose_framing(*shown, None, False)
            ranges = choose_ranges(
                (first.layout, second.layout), (AS_TAGGED, AS_TAGGED), relation_in(*shown, framing)
            )
            size, matrices = framing.reference.size, choose_matrices(shown, framing)
            stamps = [
                source.frame_stamps() if isinstance(source, FileSource) else None
                for source in (first, second)
            ]
            counts = [
                len(stamp) if stamp else sum(1 for _ in source.pictures)
                for stamp, source in zip(stamps, (first, second), strict=True)
            ]
        if counts[0] != counts[1]:
            raise InputError(f"{distorted}: has {counts[0]} frames and {reference} has {counts[1]}; trim one")
        if counts[0] < self.frames or size[0] < self.width or size[1] < self.height:
            raise InputError(
                f"{reference}: its {counts[0]} frames of {size[0]}x{size[1]} hold no clip; ask for less"
            )
        encode = _File(distorted, stamps[0], framing.distorted, ranges.distorted, matrices.distorted)
        return _Pair(
            (encode, _File(reference, stamps[1], framing.reference, ranges.reference, matrices.reference)),
            counts[0],
            size,
        )

    def _read(self, file: _File, start: int, geometry: Geometry) -> Video:
        with closing(open_file(file.name, RawOptions(), threads=1)) as source:
            if (
                file.stamps
                and start
                and isinstance(source, FileSource)
                and (pictures := source.seek(file.stamps[start]))
            ):
                return self._clip(source, pictures, geometry)
        with closing(open_file(file.name, RawOptions(), threads=1)) as source:
            return self._clip(source, itertools.islice(source.pictures, start, None), geometry)

    def _clip(self, source: Source, pictures: Any, geometry: Geometry) -> Video:
        chunk = next(read_chunks(source, pictures, geometry, self.frames), None)
        if chunk is None or len(chunk.planes[0]) < self.frames:
            raise source.error("has fewer frames than its index lists; it is damaged")
        return source.layout.video(chunk.planes, source.fps)


def _rgb(video: Video, matrix: str) -> Tensor:
    return replace(video, matrix=matrix).to_rgb()[0].clamp(0, 1)
