"""Opens a local file with FFmpeg, and finds its video."""

import os
import re
from pathlib import Path

import av
from av.codec.hwaccel import HWAccel
from av.container import InputContainer

from torchvqa.core.errors import MediaError

LARGEST_SIDE = 16384
_TEXT_DEMUXERS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would render these as terminal art
# A name is a name: no pattern, and nothing that it refers to is fetched from the network.
_LOCAL_FILES_ONLY = {"protocol_whitelist": "file", "pattern_type": "none"}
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
        return av.open(
            f"file:{path.absolute()}",
            "r",
            demuxer,
            container_options=settings,
            metadata_errors="ignore",
            hwaccel=accelerator,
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


def choose_stream(container: InputContainer, name: str, notes: list[str]) -> av.VideoStream:
    """The first video stream that is not cover art."""
    cover_art = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover_art]
    if not streams or container.format.name in _TEXT_DEMUXERS:
        raise MediaError(f"{name}: has no video stream")
    stream = streams[0]
    if stream.codec_context is None:
        raise MediaError(f"{name}: this build of FFmpeg has no decoder for its video")
    check_frame_size(name, stream.codec_context.width, stream.codec_context.height)
    if len(streams) > 1:
        notes.append(f"read the first of {len(streams)} video streams")
    return stream


def _check_header(name: str, head: bytes) -> None:
    """FFmpeg refuses a huge picture without saying why, or decodes it to learn its format."""
    if size := _Y4M_SIZE.match(head):
        check_frame_size(name, int(size[1]), int(size[2]))
    elif head.startswith(b"\x89PNG") and head[12:16] == b"IHDR":
        check_frame_size(name, int.from_bytes(head[16:20], "big"), int.from_bytes(head[20:24], "big"))
