"""Raw YUV files, which have no header: their layout comes from the caller or the file's name."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av

from torchvqa.core import options
from torchvqa.core.errors import MediaError, OptionError
from torchvqa.media.container import LARGEST_SIDE, check_frame_size

RAW_SUFFIXES = (".yuv", ".raw")
DEFAULT_PIXEL_FORMAT = "yuv420p"

_SIZE = re.compile(r"(?<!\d)(\d{1,5})[x×](\d{1,5})(?!\d)", re.IGNORECASE)
_NAMED_SIZES = {"qcif": (176, 144), "cif": (352, 288), "4cif": (704, 576)} | {
    f"{height}p": (height * 16 // 9, height) for height in (720, 1080, 1440, 2160)
}
_NAMED_SIZE = re.compile(rf"(?<![a-z\d])({'|'.join(_NAMED_SIZES)})(?![a-z])")
# As in BQMall_832x480_60.yuv and ducks_1080p50.yuv.
_BARE_RATE = re.compile(
    r"(?:\dx\d+[_p@]|(?:720|1080|1440|2160)p)(2[45]|30|[56]0|1[02]0|23\.976|[25]9\.9[47])(?![\db])"
)
_RATE = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)_?(?:fps|hz)", re.IGNORECASE)
_PIXEL_FORMAT = re.compile(
    r"(?:yuvj?4[0-4]{2}p|(?<![a-z])gray)(?:(9|1[0246])([lb]e)?)?|nv12|nv21|p010le|uyvy422|yuyv422"
)
_DEPTH = re.compile(r"(?<!\d)(1[0246])[_-]?(?:bits?|b)(?![a-z])")
_SUBSAMPLING = re.compile(r"(?<![\dx])(420|422|444)(?![\dx])")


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
        if pix_fmt is not None:
            try:
                av.VideoFormat(pix_fmt)
            except (ValueError, TypeError):
                raise OptionError(
                    f"unknown pixel format {pix_fmt!r}; use FFmpeg's names, as yuv420p10le"
                ) from None
        return RawOptions(
            None if size is None else _parse_size(size), pix_fmt, None if fps is None else _parse_rate(fps)
        )


def raw_layout(path: Path, given: RawOptions) -> tuple[dict[str, str], float | None, int, list[str]]:
    """The demuxer's options, the frame rate, the frame count, and notes on what was assumed."""
    name, notes = path.name.lower(), []
    size = given.size
    if size is None:
        sizes = _SIZE.findall(name) or [_NAMED_SIZES[word] for word in _NAMED_SIZE.findall(name)]
        if len(set(sizes)) != 1 or not all(map(int, sizes[0])):
            raise MediaError(
                f"{path}: raw video has no header and its name gives no single size; pass --size WxH"
            )
        size = int(sizes[0][0]), int(sizes[0][1])
        check_frame_size(str(path), *size)
        notes.append(f"took the size {size[0]}x{size[1]} from the file's name")
    pix_fmt = given.pix_fmt or _pixel_format_in(name)
    if given.pix_fmt is None:
        notes.append(f"took {pix_fmt} from the file's name" if pix_fmt else f"assumed {DEFAULT_PIXEL_FORMAT}")
    pix_fmt = pix_fmt or DEFAULT_PIXEL_FORMAT
    fps = given.fps
    if fps is None and (rate := _RATE.search(name) or _BARE_RATE.search(name)) and float(rate[1]):
        fps = float(rate[1])
        notes.append(f"took {fps:g} frames a second from the file's name")

    length, frame_bytes = path.stat().st_size, _frame_bytes(path, size, pix_fmt)
    if length % frame_bytes:
        raise MediaError(
            f"{path}: {length} bytes is {length / frame_bytes:.3f} frames of {size[0]}x{size[1]} {pix_fmt}; "
            "the file is truncated, or --size or --pix-fmt is wrong"
        )
    return {"video_size": f"{size[0]}x{size[1]}", "pixel_format": pix_fmt}, fps, length // frame_bytes, notes


def _pixel_format_in(name: str) -> str | None:
    depth = _DEPTH.search(name)
    suffix = f"{depth[1]}le" if depth else ""
    if named := _PIXEL_FORMAT.search(name):
        if named[1]:
            return named[0] if named[2] else f"{named[0]}le"
        return named[0] + (suffix if named[0].endswith(("p", "gray")) else "")
    subsampling = _SUBSAMPLING.search(name)
    return f"yuv{subsampling[1] if subsampling else 420}p{suffix}" if depth or subsampling else None


def _frame_bytes(path: Path, size: tuple[int, int], pix_fmt: str) -> int:
    """FFmpeg's own figure, which is right for odd sizes and packed formats."""
    try:
        encoder = av.CodecContext.create("rawvideo", "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = *size, pix_fmt
        return encoder.encode(av.VideoFrame(*size, pix_fmt))[0].size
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
