"""Finds files that were cut short. FFmpeg reads most of them as shorter clips, without an error."""

from __future__ import annotations

import mmap
from pathlib import Path

import av

_EBML_MAGIC, _MATROSKA_SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_JPEG_SCAN, _JPEG_END = b"\xff\xda", b"\xff\xd9"


def is_cut_short(path: Path, stream: av.VideoStream) -> bool:
    """Whether the header or the index promises more bytes than the file has."""
    demuxer = stream.container.format.name
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if demuxer.startswith("mov"):
            entries = stream.index_entries
            return len(entries) > 0 and entries[-1].pos + entries[-1].size > len(data)
        if demuxer.startswith("matroska"):
            return _matroska_end(data[:256]) > len(data)
        if demuxer == "avi":
            promised = int.from_bytes(data[4:8], "little")
            return promised != 0xFFFFFFFF and promised + 8 > len(data)
        if demuxer in ("image2", "jpeg_pipe") and stream.codec_context.name == "mjpeg":
            # Data may follow the picture, so the end marker need not be the last bytes.
            return data.find(_JPEG_END, max(data.find(_JPEG_SCAN), 0)) < 0
    return False


def ends_mid_frame(length: int, last: av.Packet[av.VideoStream]) -> bool:
    """Whether the last packet of `length` bytes of input shows that a frame was cut."""
    demuxer = last.stream.container.format.name
    if demuxer == "yuv4mpegpipe":
        return last.pos is not None and last.pos + last.size < length
    return last.is_corrupt and demuxer != "mpegts"  # there the flag means packet loss, which is scored


def _matroska_end(head: bytes) -> int:
    """Where the segment ends, or 0 if that was never written."""
    start = head.find(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    if not head.startswith(_EBML_MAGIC) or not len(_MATROSKA_SEGMENT) < start < len(head) or not head[start]:
        return 0
    length = 9 - head[start].bit_length()
    unknown = (1 << 7 * length) - 1
    size = int.from_bytes(head[start : start + length], "big") & unknown
    return 0 if size == unknown else start + length + size
