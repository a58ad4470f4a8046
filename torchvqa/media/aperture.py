"""The borders that a container hides. FFmpeg's command cuts them off, and PyAV does not tell of them."""

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

import av

from torchvqa.media.filters import NO_MARGINS, Margins

Span = tuple[int, int]  # of bytes
_BEFORE_CHILDREN = {b"stsd": 8, b"meta": 4}  # bytes of a box's own fields
_SAMPLE_ENTRY_FIELDS = 78
_SEGMENT, _TRACKS, _TRACK, _VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0xE0
_PIXEL_CROPS = (0x54CC, 0x54DD, 0x54BB, 0x54AA)  # in the order of `Margins`


def container_margins(path: Path, stream: av.VideoStream) -> Margins:
    """From a `clap` box in MOV, MP4 or AVIF, or from Matroska's PixelCrop."""
    demuxer = stream.container.format.name
    if not demuxer.startswith(("mov", "matroska")):
        return NO_MARGINS
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            return _clean_aperture(data, stream) if demuxer.startswith("mov") else _pixel_crop(data, stream)
        except (struct.error, IndexError, ZeroDivisionError):  # FFmpeg ignores a malformed one too
            return NO_MARGINS


def _clean_aperture(data: mmap.mmap, stream: av.VideoStream) -> Margins:
    whole = 0, len(data)
    tracks = list(boxes(data, whole, b"moov", b"trak"))
    found = [] if tracks else list(boxes(data, whole, b"meta", b"iprp", b"ipco", b"clap"))
    for track in tracks:
        headers = (start + (20 if data[start] else 12) for start, _ in boxes(data, track, b"tkhd"))
        if stream.id in [struct.unpack_from(">I", data, at)[0] for at in headers]:
            for start, end in boxes(data, track, b"mdia", b"minf", b"stbl", b"stsd", None):
                found += boxes(data, (start + _SAMPLE_ENTRY_FIELDS, end), b"clap")
    if not found:
        return NO_MARGINS
    ratios = struct.unpack_from(">IIIIiIiI", data, found[0][0])
    width, height, across, down = (ratios[at] / ratios[at + 1] for at in range(0, 8, 2))
    margins: list[int] = []
    for side, kept, shift in (
        (stream.codec_context.width, width, across),
        (stream.codec_context.height, height, down),
    ):
        before = int((side - kept) / 2 + shift)
        margins += before, side - before - round(kept)
    return (margins[0], margins[1], margins[2], margins[3]) if min(margins) >= 0 else NO_MARGINS


def boxes(data: mmap.mmap, span: Span, *path: bytes | None) -> Iterator[Span]:
    """The contents of the boxes at that path of names, in which None is any."""
    at, end = span
    while at + 8 <= end:
        (size, name), header = struct.unpack_from(">I4s", data, at), 8
        if size == 1:
            (size,), header = struct.unpack_from(">Q", data, at + 8), 16
        size = size or end - at
        if size < header:
            return
        if path[0] in (name, None):
            inside = at + header + _BEFORE_CHILDREN.get(name, 0), min(at + size, end)
            yield from boxes(data, inside, *path[1:]) if path[1:] else [inside]
        at += size


def _pixel_crop(data: mmap.mmap, stream: av.VideoStream) -> Margins:
    segment = next(_elements(data, (0, len(data)), _SEGMENT), (0, 0))
    tracks = next(_elements(data, segment, _TRACKS), (0, 0))
    videos = [video for track in _elements(data, tracks, _TRACK) for video in _elements(data, track, _VIDEO)]
    video = videos[[video.index for video in stream.container.streams.video].index(stream.index)]
    spans = (next(_elements(data, video, name), (0, 0)) for name in _PIXEL_CROPS)
    left, right, top, bottom = (
        int.from_bytes(data[start : min(end, start + 8)], "big") for start, end in spans
    )
    return left, right, top, bottom


def _elements(data: mmap.mmap, span: Span, wanted: int) -> Iterator[Span]:
    """The contents of the EBML elements of that name. A number's leading zeros give its length."""
    at, end = span
    while at < end and data[at]:
        length = 9 - data[at].bit_length()
        name, at = int.from_bytes(data[at : at + length], "big"), at + length
        length = 9 - data[at].bit_length()
        size, at = int.from_bytes(data[at : at + length], "big") & (1 << 7 * length) - 1, at + length
        if name == wanted:
            yield at, min(at + size, end)
        at += size
