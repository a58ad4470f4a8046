"""Reads a whole file into memory."""

import itertools
from contextlib import closing
from dataclasses import replace

import torch

from torchvqa.core import options
from torchvqa.core.video import Video
from torchvqa.io.raw import RawOptions
from torchvqa.io.source import PathLike, Source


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
    with closing(Source(path, RawOptions.parse(size, pix_fmt, fps))) as source:
        chunks = list(itertools.islice(source.chunks(1), frames))
    video = source.layout.video([torch.cat(planes) for planes in zip(*chunks, strict=True)], source.fps)
    return replace(video, notes=tuple(source.notes))
