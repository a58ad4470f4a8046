"""The samples, decoded once and joined as one raw file; and FFmpeg's words for treating the whole alike."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import torch

from torchvqa.core.clip import DEFAULT_FPS
from torchvqa.core.conversion import Format
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note, remark
from torchvqa.core.video import Video
from torchvqa.encoding.samples import Sample
from torchvqa.media.chunks import read_chunks
from torchvqa.media.filters import Filters
from torchvqa.media.geometry import Geometry
from torchvqa.media.pixels import from_rgb_planes
from torchvqa.media.raw import RawOptions
from torchvqa.media.reader import open_source
from torchvqa.media.sequence import frame_files
from torchvqa.media.source import Source
from torchvqa.media.writer import ANY_FORMAT, write_video
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import Progress


@dataclass(frozen=True)
class Shape:
    """The encode's size and pixel format, where they are not the source's."""

    size: tuple[int, int] | None = None
    pix_fmt: str | None = None

    @staticmethod
    def of(source: Source, asked: RawOptions, formats: Sequence[str]) -> tuple["Shape", list[Note]]:
        """With a format that is among the encoder's `formats`, if those are known. Raises `OptionError`."""
        layout, size = source.layout, None if asked.size == (source.width, source.height) else asked.size
        own = layout.pixel_format.replace("yuvj", "yuv").replace("yuva", "yuv")
        if asked.pix_fmt and formats and asked.pix_fmt not in formats:
            raise OptionError(f"the encoder takes no {asked.pix_fmt}, only {', '.join(formats)}")
        if asked.pix_fmt or not (layout.is_rgb or (formats and own not in formats)):
            return Shape(size, None if asked.pix_fmt == own else asked.pix_fmt), []
        is_deep = layout.bit_depth > 8 and "yuv420p10le" in (formats or ["yuv420p10le"])
        chosen = "yuv420p10le" if is_deep else "yuv420p"
        said = f"the source is {layout.pixel_format}, and is encoded as {chosen}; --pix-fmt chooses another"
        return Shape(size, chosen), [remark("encode-converted", said)]

    @property
    def filters(self) -> tuple[tuple[str, str], ...]:
        scaling = [("scale", "{}:{}:flags=bicubic".format(*self.size))] if self.size else []
        return (*scaling, *([("format", self.pix_fmt)] if self.pix_fmt else []))


def opened(name: str, job: Job) -> closing[Source]:
    return closing(open_source(name, job.raw, 0, job.distorted_reading))


def write_reel(path: Path, source: Source, samples: Sequence[Sample], progress: Progress | None) -> Path:
    """Matroska keeps the colour tags, and Y4M is what other programs read."""
    total = sum(sample.frames for sample in samples)

    def frames() -> Iterator[Video]:
        done = 0
        for sample in samples:
            source.move_to(sample.start)
            pictures = itertools.islice(source.pictures, sample.frames)
            for chunk in read_chunks(source, pictures, Geometry.of(source), 1):
                yield _as_codes(source, chunk.planes)
                source.position, done = source.position + 1, done + 1
                if progress:
                    progress(done, total)
        if done < total:
            raise source.error("became shorter while it was read")

    return write_video(path, frames(), "rawvideo")


def _as_codes(source: Source, planes: list[torch.Tensor]) -> Video:
    """RGB becomes what FFmpeg makes of it for an encoder."""
    video, depth = source.layout.stored(planes, source.fps), min(source.layout.bit_depth, 10)
    if source.layout.is_rgb:
        video = from_rgb_planes(video, Format("444", depth, False, "bt601"))
    if video.y.is_floating_point():
        codes = video.map(lambda plane: (plane.clamp(0, 1) * (2**depth - 1)).round().to(torch.int16))
        video = replace(codes, bit_depth=depth)
    return replace(video, transfer=video.transfer or (video.matrix and "sdr"))  # else no tag is written


def write_shaped(path: Path, reel: Path, shape: Shape) -> Path:
    """The reel as the encoder gets it."""
    with (
        av.open(f"file:{reel}") as source,
        av.open(f"file:{path}", "w", container_options=ANY_FORMAT) as target,
    ):
        theirs, filters = source.streams.video[0], Filters(shape.filters)
        stream: Any = target.add_stream("rawvideo", theirs.guessed_rate)
        for number, decoded in enumerate(source.decode(theirs)):
            for frame in filters.push(decoded):
                if not number:
                    stream.width, stream.height, stream.pix_fmt = frame.width, frame.height, frame.format.name
                    for name in ("color_range", "colorspace", "color_trc", "color_primaries"):
                        setattr(stream.codec_context, name, getattr(frame, name))
                target.mux(stream.encode(frame))
    return path


def reading_words(source: Source) -> list[str]:
    """FFmpeg's, up to the source's name."""
    name, rate = source.name, str(Fraction(source.fps or DEFAULT_FPS).limit_denominator(1001))
    if files := frame_files(name):
        pattern = str(Path(name, f"*{files[0].suffix}")) if Path(name).is_dir() else name
        return ["-framerate", rate, *(["-pattern_type", "glob"] if "*" in pattern else []), "-i", pattern]
    settings = source.raw_settings and {"f": "rawvideo", **source.raw_settings, "framerate": rate}
    return [
        *[word for option, value in settings.items() for word in (f"-{option}", value)],
        "-i",
        as_file_name(name),
    ]


def shaping_words(job: Job, shape: Shape) -> list[str]:
    """FFmpeg's, for the user's filters and then the encode's shape."""
    chain = [*filter(None, [job.options["filter"]]), *map("=".join, shape.filters)]
    return ["-vf", ",".join(chain)] if chain else []


def as_file_name(name: str) -> str:
    """So that a program takes it for no option or protocol."""
    return f"./{name}" if not Path(name).is_absolute() and (name.startswith("-") or ":" in name) else name
