"""Raw YUV files, which have no header: their layout comes from the caller or the file's name."""

import re
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av

from torchvqa.core import options
from torchvqa.core.errors import MediaError, OptionError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.container import LARGEST_SIDE, check_frame_size
from torchvqa.media.filters import Chain
from torchvqa.media.raw_check import Read, contradiction, depth_of
from torchvqa.media.raw_names import is_one_format, pixel_format_in, rate_in, size_in

DEFAULT_PIXEL_FORMAT = "yuv420p"

_SIZE = re.compile(r"(\d{1,5})[x×](\d{1,5})", re.IGNORECASE)
_PLANAR = re.compile(r"(yuv4\d\dp|gray)(\d+[lb]e)?")
_SWAPPED = "yv12"  # 4:2:0 with Cr before Cb, for which FFmpeg has no pixel format
_CHECKED_BYTES = 1 << 18


@dataclass(frozen=True)
class RawOptions:
    """What the caller said of raw files. Files with a header are read by their header."""

    size: tuple[int, int] | None = None  # (width, height)
    pix_fmt: str | None = None
    fps: float | None = None

    @staticmethod
    def parse(
        size: str | tuple[int, int] | None, pix_fmt: str | None, fps: float | str | None
    ) -> "RawOptions":
        """Check options as users give them; raises `OptionError`."""
        pix_fmt = None if pix_fmt is None else _parse_pixel_format(pix_fmt)
        return RawOptions(
            None if size is None else _parse_size(size), pix_fmt, None if fps is None else _parse_rate(fps)
        )


class RawLayout(NamedTuple):
    """How a raw file is read, and notes on what was assumed."""

    size: tuple[int, int]
    pix_fmt: str
    fps: float | None
    frame_bytes: int
    notes: list[Note]

    @property
    def demuxer_options(self) -> dict[str, str]:
        """For FFmpeg's rawvideo."""
        return {"video_size": "{}x{}".format(*self.size), "pixel_format": _stored_as(self.pix_fmt)}

    @property
    def chain(self) -> Chain:
        """The filters that the frames then need."""
        return (("swapuv", ""),) if self.pix_fmt == _SWAPPED else ()


def raw_layout(path: Path, given: RawOptions, read: Read, length: int | None) -> RawLayout:
    """From the options, else the name; and checked against the bytes. A pipe has no `length`."""
    name, notes = path.name.lower(), []
    size = given.size or size_in(name)
    if size is None:
        raise MediaError(
            f"{path}: raw video has no header and its name gives no single size; pass --size WxH"
        )
    if given.size is None:
        check_frame_size(str(path), *size)
        notes.append(remark("raw-layout", f"took the size {size[0]}x{size[1]} from the file's name"))
    named, is_whole = (given.pix_fmt, True) if given.pix_fmt else pixel_format_in(name)
    pix_fmt = named or DEFAULT_PIXEL_FORMAT
    fps = given.fps or rate_in(name)
    if fps and not given.fps:
        notes.append(remark("raw-layout", f"took {fps:g} frames a second from the file's name"))

    # The middle of a file is seldom a black frame. This is a whole number of frames in the usual formats.
    stride = 8 * _frame_bytes(path, size, DEFAULT_PIXEL_FORMAT)
    start = (length or 0) // 2 // stride * stride
    doubts, is_contradicted = [], False
    if planar := _PLANAR.fullmatch(pix_fmt):
        area = size[0] * size[1]
        depth = depth_of(read(start + area // 8 * 2, min(area // 2, _CHECKED_BYTES)))
        seen = planar[1] + (depth or "")
        if depth is None and not is_whole:
            doubts.append(
                f"assumed {pix_fmt}, and its pictures are too flat to tell the bit depth; pass --pix-fmt"
            )
        elif depth is not None and _contradicts(depth, planar[2] or ""):
            looks = f"its bytes look like {depth[:-2] or 8}-bit samples"
            fits = not (length or 0) % _frame_bytes(path, size, seen)
            if fits and not is_whole and not planar[2]:
                doubts.append(f"read as {seen}, since {looks}; --pix-fmt overrides that")
                pix_fmt = seen
            else:
                doubts.append(f"read as {pix_fmt}, but {looks}; try --pix-fmt {seen}")
                is_contradicted = True
    frame_bytes = _frame_bytes(path, size, pix_fmt)
    needed = contradiction(read, start // frame_bytes * frame_bytes, length, size, _stored_as(pix_fmt))
    if needed and not is_contradicted:
        doubts.append(f"read as {size[0]}x{size[1]} {pix_fmt}, but its bytes seem to need {needed}")
    if length and length % frame_bytes:
        raise MediaError(
            f"{path}: {length} bytes is {length / frame_bytes:.3f} frames of {size[0]}x{size[1]} {pix_fmt}; "
            + "; ".join(["the file is truncated, or --size or --pix-fmt is wrong", *doubts])
        )
    if not given.pix_fmt and not doubts:
        said = f"took {pix_fmt} from the file's name" if named else f"assumed {pix_fmt}"
        notes.append(remark("raw-layout", said))
    return RawLayout(
        size, pix_fmt, fps, frame_bytes, notes + [warning("raw-layout-doubtful", doubt) for doubt in doubts]
    )


def _contradicts(seen: str, assumed: str) -> bool:
    """A dark picture may leave the top bits unused."""
    return seen[-2:] != assumed[-2:] or int(seen[:-2] or 8) > max(int(assumed[:-2] or 8), 10)


def _stored_as(pix_fmt: str) -> str:
    return DEFAULT_PIXEL_FORMAT if pix_fmt == _SWAPPED else pix_fmt


def _parse_pixel_format(pix_fmt: str) -> str:
    """FFmpeg's name as it is, or another usual spelling."""
    for name in (pix_fmt, pixel_format_in(pix_fmt.lower())[0]) if isinstance(pix_fmt, str) else ():
        with suppress(ValueError, TypeError):
            av.VideoFormat(_stored_as(name or ""))
            if name == pix_fmt or is_one_format(pix_fmt.lower()):
                return name or pix_fmt
    raise OptionError(f"unknown pixel format {pix_fmt!r}; use FFmpeg's names, as yuv420p10le")


def _frame_bytes(path: Path, size: tuple[int, int], pix_fmt: str) -> int:
    """FFmpeg's own figure, which is right for odd sizes and packed formats."""
    try:
        encoder = av.CodecContext.create("rawvideo", "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = *size, _stored_as(pix_fmt)
        return encoder.encode(av.VideoFrame(*size, _stored_as(pix_fmt)))[0].size
    except (av.FFmpegError, ValueError):
        raise MediaError(
            f"{path}: cannot be read as {size[0]}x{size[1]} {pix_fmt}; check --size and --pix-fmt"
        ) from None


def _parse_size(size: str | tuple[int, int]) -> tuple[int, int]:
    match = _SIZE.fullmatch(size.strip()) if isinstance(size, str) else None
    sides = (int(match[1]), int(match[2])) if match else size
    if not isinstance(sides, tuple | list) or len(sides) != 2:
        raise OptionError(f"size must be WIDTHxHEIGHT, as 1920x1080; got {size!r}")
    return options.integer("width", sides[0], 1, LARGEST_SIDE), options.integer(
        "height", sides[1], 1, LARGEST_SIDE
    )


def _parse_rate(fps: float | str) -> float:
    try:
        rate = float(Fraction(fps))
    except (ValueError, TypeError, ArithmeticError):
        raise OptionError(f"fps must be a number or a ratio, as 25 or 30000/1001; got {fps!r}") from None
    return options.positive("fps", rate)
