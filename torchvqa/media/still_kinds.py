"""Tells the stills that FFmpeg would read wrongly or in part, without a word."""

import mmap
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from torchvqa.media.aperture import boxes

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SUBFILE, _BITS, _COMPRESSION, _COLOURS, _ORIENTATION = 254, 258, 259, 262, 274  # TIFF's tags
_THUMBNAIL_OR_MASK = 0b101
_JPEG_COMPRESSIONS = (6, 7)
_GREY_OR_RGB, _PALETTE = (0, 1, 2), 3
_TILED_ITEM = re.compile(rb"infe.{8,10}(grid|iovl)", re.DOTALL)
_PREFIXED_EXIF = re.compile(rb"EXIF.{4}Exif\0\0", re.DOTALL)
_JPEG_FRAMES = (0xC0, 0xC1, 0xC2)
_DEEP_AV1 = 0x40  # in the third byte of `av1C`
_MULTI_PART = 0x10  # in the sixth byte of an EXR file
_GREY_TGA = (b"\0\x03", b"\0\x0b")  # its second and third bytes: no palette; plain or in runs
_HEAD_BYTES = 1 << 17


class Kind(NamedTuple):
    """`what` it is, for messages; its `pages`, if only some count; and whether it has more than 8 bits."""

    what: str
    pages: tuple[int, ...] = ()
    is_deep: bool = False


def beyond_ffmpeg(path: Path) -> Kind | None:
    """None for any other file, also one that cannot be read."""
    with suppress(OSError, ValueError, SyntaxError, struct.error), path.open("rb") as file:
        head = file.read(18)
        if head.startswith(_TIFF_STARTS):
            return _of_tiff(file, head)
        if head[4:8] == b"ftyp":
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                return _of_heif(data)
        if head[8:12] == b"WEBP" and _PREFIXED_EXIF.search(head + file.read()):
            from PIL import Image

            with Image.open(path, formats=["WEBP"]) as image:
                is_turned = image.getexif().get(_ORIENTATION, 1) != 1
            return Kind("a WebP whose EXIF turns it") if is_turned else None
        if head.startswith(b"\xff\xd8") and _jpeg_components(file) == 4:
            return Kind("a CMYK JPEG")
        if path.suffix.lower() == ".tga" and head[1:3] in _GREY_TGA and head[16:17] == b"\x10":
            return Kind("a grey TGA with alpha")  # FFmpeg takes any 16 bits for RGB
    return None


def has_more_pictures(path: Path) -> bool:
    """Of the same size, after the one that is read. A camera's previews and gain maps are smaller."""
    with suppress(OSError, ValueError, SyntaxError, EOFError), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(b"v/1\x01"):
            return bool(head[5] & _MULTI_PART)
        if head.startswith(b"\xff\xd8") and b"MPF\0" in head:
            from PIL import Image, ImageSequence

            with Image.open(file, formats=["JPEG"]) as image:
                kinds = [(picture.size, picture.mode) for picture in ImageSequence.Iterator(image)]
            return kinds[0] in kinds[1:]
    return False


def _jpeg_components(file: BinaryIO) -> int:
    """From the header of its frame; 0 if there is none."""
    place = 2
    while file.seek(place) and len(segment := file.read(10)) == 10 and segment[0] == 0xFF:
        if segment[1] in _JPEG_FRAMES:
            return segment[9]
        place += 2 + int.from_bytes(segment[2:4], "big")
    return 0


def _of_tiff(file: BinaryIO, head: bytes) -> Kind | None:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    tags: Any = ImageFileDirectory_v2(head[:16] if b"+" in head[2:4] else head[:8])
    found: dict[int, tuple[Any, ...]] = {}  # by their places, as a damaged file's may form a ring
    while (place := tags.next) and place not in found:
        file.seek(place)
        tags.load(file)
        found[place] = (
            tags.get(_SUBFILE, 0),
            tags.get(_BITS, (1,)),
            tags.get(_COMPRESSION),
            tags.get(_COLOURS, 1),
        )
    if not (described := list(found.values())):
        return None
    pages = tuple(at for at, (subfile, *_) in enumerate(described) if not subfile & _THUMBNAIL_OR_MASK) or (
        0,
    )
    _, bits, compression, colours = described[pages[0]]
    causes = {
        f"{len(pages)} page(s)": pages != (0,),
        "JPEG inside": compression in _JPEG_COMPRESSIONS,
        "a palette and alpha": colours == _PALETTE and len(bits) > 1,
        "colours that are not RGB": colours not in (*_GREY_OR_RGB, _PALETTE) and max(bits) <= 8,
    }
    cause = next((cause for cause, holds in causes.items() if holds), None)
    return Kind(f"a TIFF with {cause}", pages, max(bits) > 8) if cause else None


def _of_heif(data: mmap.mmap) -> Kind | None:
    whole = 0, len(data)
    is_tiled = any(_TILED_ITEM.search(data[start:end]) for start, end in boxes(data, whole, b"meta", b"iinf"))
    if not is_tiled or any(boxes(data, whole, b"moov")):
        return None
    settings = boxes(data, whole, b"meta", b"iprp", b"ipco", b"av1C")
    return Kind(
        "a grid of tiles",
        is_deep=any(data[start + 2] & _DEEP_AV1 for start, end in settings if end > start + 2),
    )
