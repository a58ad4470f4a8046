"""Opens a local file with FFmpeg, and finds its video."""

import os
import re
from pathlib import Path

import av
from av.codec.hwaccel import HWAccel
from av.container import InputContainer

from torchvqa.core.errors import MediaError
from torchvqa.core.notes import Note, remark
from torchvqa.media.reading import AS_TAGGED, Reading

LARGEST_SIDE = 16384
_TEXT_DEMUXERS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would render these as terminal art
# A name is a name: no pattern, and nothing that it refers to is fetched from the network.
_LOCAL_FILES_ONLY = {"protocol_whitelist": "file", "pattern_type": "none"}
_DEFAULT_PIXELS = 5_000_000  # what FFmpeg counts a stream's default flag as
_DURATION = re.compile(r"(\d{1,9}):(\d\d):(\d\d(?:\.\d+)?)")  # as Matroska tags a track
_Y4M_SIZE = re.compile(rb"YUV4MPEG2 W(\d{1,12}) H(\d{1,12})")


def open_container(
    name: str,
    demuxer: str | None = None,
    settings: dict[str, str] | None = None,
    accelerator: HWAccel | None = None,
) -> InputContainer:
    """Raises `MediaError` with the file's name and the cause."""
    path = Path(name)
    check_file(name)
    try:
        with path.open("rb") as file:
            _check_header(name, file.read(64))
        settings = _LOCAL_FILES_ONLY | (settings or {})
        url = f"file:{path.absolute()}"
        return av.open(
            url, "r", demuxer, container_options=settings, metadata_errors="ignore", hwaccel=accelerator
        )
    except av.FFmpegError:
        raise MediaError(
            f"{name}: not a video or an image that FFmpeg reads, or truncated or damaged"
        ) from None
    except OSError as error:
        raise MediaError(f"{name}: {str(error.strerror).lower()}") from None


def check_file(name: str) -> None:
    """Raise `MediaError` unless this is a regular file with something in it."""
    try:
        size = os.stat(name).st_size  # noqa: PTH116 (an empty name is no file, but is a Path)
    except FileNotFoundError:
        raise MediaError(f"{name}: no such file") from None
    except (OSError, ValueError) as error:
        raise MediaError(f"{name}: {str(getattr(error, 'strerror', error)).lower()}") from None
    if not Path(name).is_file():
        raise MediaError(f"{name}: is not a regular file")
    if not size:
        raise MediaError(f"{name}: the file is empty")


def check_frame_size(name: str, width: int, height: int) -> None:
    """Refuse a size past the limit, before memory is spent on it."""
    if max(width, height) > LARGEST_SIDE:
        raise MediaError(
            f"{name}: its frames are {width}x{height}; the limit is {LARGEST_SIDE} pixels a side"
        )


def choose_stream(
    container: InputContainer, name: str, notes: list[Note], reading: Reading = AS_TAGGED
) -> av.VideoStream:
    """The video stream that was asked for, or the best that is not cover art."""
    streams = list(container.streams.video)
    wanted = [stream for stream in streams if not stream.disposition & av.stream.Disposition.attached_pic]
    if not (wanted if reading.stream is None else streams) or container.format.name in _TEXT_DEMUXERS:
        raise MediaError(f"{name}: has no video stream")
    if reading.stream is not None and reading.stream >= len(streams):
        raise MediaError(
            f"{name}: has {len(streams)} video stream(s), and {reading.flag}stream counts from 0"
        )
    stream = max(wanted, key=_merit) if reading.stream is None else streams[reading.stream]
    if stream.codec_context is None:
        raise MediaError(f"{name}: this build of FFmpeg has no decoder for its video")
    width, height = stream.codec_context.width, stream.codec_context.height
    check_frame_size(name, width, height)
    if len(wanted) > 1 or reading.stream:
        advice = f"; {reading.flag}stream chooses another" * (reading.stream is None)
        chosen = f"{streams.index(stream)} of 0 to {len(streams) - 1}, {width}x{height}"
        notes.append(remark("stream-chosen", f"read video stream {chosen}{advice}"))
    return stream


def is_still(stream: av.VideoStream) -> bool:
    """Whether it is a picture, to which FFmpeg gives a frame rate all the same."""
    demuxer, brands = stream.container.format.name, stream.container.metadata.get("compatible_brands", "")
    is_single = stream.frames == 1 and (demuxer == "gif" or "mif1" in brands)
    return is_single or demuxer in ("image2", "ico") or demuxer.endswith("_pipe")


def _merit(stream: av.VideoStream) -> tuple[bool, bool, int, int]:
    """FFmpeg's command takes the largest or the default stream. A thumbnail of any size comes after those."""
    context, flags = stream.codec_context, av.stream.Disposition
    if context is None:
        return False, False, 0, 0
    is_thumbnail = stream.frames == 1 or bool(
        stream.disposition & (flags.still_image | flags.timed_thumbnails)
    )
    hours, minutes, seconds = (
        found.groups() if (found := _DURATION.match(stream.metadata.get("DURATION", ""))) else ("1", "0", "0")
    )
    is_thumbnail |= (int(hours), int(minutes)) == (0, 0) and float(seconds) * (
        stream.guessed_rate or 25
    ) < 1.5
    area = context.width * context.height + _DEFAULT_PIXELS * bool(stream.disposition & flags.default)
    variant = stream.metadata.get("variant_bitrate", "")
    return True, not is_thumbnail, area, int(variant) if variant.isdecimal() and len(variant) < 20 else 0


def _check_header(name: str, head: bytes) -> None:
    """FFmpeg refuses a huge picture without saying why, or decodes it to learn its format."""
    if size := _Y4M_SIZE.match(head):
        check_frame_size(name, int(size[1]), int(size[2]))
    elif head.startswith(b"\x89PNG") and head[12:16] == b"IHDR":
        check_frame_size(name, int.from_bytes(head[16:20], "big"), int.from_bytes(head[20:24], "big"))
