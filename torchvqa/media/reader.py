"""Opens any kind of input, and reads a whole one into memory."""

import itertools
import os
from contextlib import closing
from dataclasses import replace

import torch

from torchvqa.core import options
from torchvqa.core.video import Video
from torchvqa.media.chunks import read_chunks
from torchvqa.media.files import open_file
from torchvqa.media.geometry import Geometry
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import AS_TAGGED, Reading
from torchvqa.media.sequence import SequenceSource, frame_files
from torchvqa.media.source import PathLike, Source


def open_source(path: PathLike, raw: RawOptions, threads: int = 0, reading: Reading = AS_TAGGED) -> Source:
    """A file, a folder or a pattern of stills, or `-`."""
    files = frame_files(os.fspath(path))
    if files is None:
        return open_file(path, raw, threads, reading)
    return SequenceSource(path, files, raw, reading)


def read_video(
    path: PathLike,
    *,
    frames: int | None = None,
    size: str | tuple[int, int] | None = None,
    pix_fmt: str | None = None,
    fps: float | str | None = None,
) -> Video:
    """A video or a still as a `Video` of one clip, in the file's own planes.

    Args:
        frames: read no more than this many.
        size, pix_fmt, fps: for raw YUV, as in `score`.

    Raises:
        MediaError: the file is missing, empty, truncated or not a video.
    """
    if frames is not None:
        options.integer("frames", frames)
    with closing(open_source(path, RawOptions.parse(size, pix_fmt, fps))) as source:
        pictures = itertools.islice(source.pictures, frames)
        chunks = [chunk.planes for chunk in read_chunks(source, pictures, Geometry.of(source), 8)]
    video = source.layout.video([torch.cat(planes) for planes in zip(*chunks, strict=True)], source.fps)
    return replace(video, notes=tuple(source.notes))
