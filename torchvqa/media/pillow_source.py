"""The stills and animations that Pillow reads and FFmpeg does not."""

from __future__ import annotations

import struct
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import TYPE_CHECKING

import av
import numpy as np

from torchvqa.core.errors import MediaError
from torchvqa.core.notes import remark, warning
from torchvqa.media.container import check_frame_size
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import Reading
from torchvqa.media.source import PathLike, Picture, Source
from torchvqa.media.still_kinds import Kind

if TYPE_CHECKING:
    from PIL.Image import Image

# Not those that run another program, as EPS does, or that are known by no mark of their own.
_FORMATS = (
    "AVIF",
    "BMP",
    "DDS",
    "DIB",
    "GIF",
    "ICO",
    "JPEG",
    "JPEG2000",
    "PCX",
    "PNG",
    "PPM",
    "QOI",
    "TIFF",
    "WEBP",
)
_DEEP_GREYS = ("I", "I;16", "I;16L", "I;16B", "F")
_MILLISECOND = Fraction(1, 1000)


@contextmanager
def opened(name: str) -> Iterator[Image]:
    """Raises `MediaError`, also for what goes wrong while it is read."""
    from PIL import Image

    Image.init()
    formats = (*_FORMATS, "TGA") if name.lower().endswith(".tga") else _FORMATS
    try:
        with Image.open(name, formats=[kind for kind in formats if kind in Image.OPEN]) as image:
            yield image
    except MediaError:
        raise
    except (
        OSError,
        ValueError,
        SyntaxError,
        EOFError,
        RuntimeError,
        IndexError,
        struct.error,
        Image.DecompressionBombError,
    ) as error:
        raise MediaError(f"{name}: Pillow cannot read it: {error}") from None


class PillowSource(Source):
    """Pages are frames. Raises `MediaError` for what it cannot read whole."""

    def __init__(self, path: PathLike, raw: RawOptions, reading: Reading, kind: Kind) -> None:
        super().__init__(path)
        self._kind, self.fps = kind, raw.fps
        self.note(remark("decoder", f"read with Pillow, since it is {kind.what}"))
        self._read = self._pictures()
        try:
            self._begin(self._read, chain=reading.filters)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._read.close()

    def _pictures(self) -> Generator[Picture, None, None]:
        with opened(self.name) as image:
            self.codec, self.profile = str(image.format).lower(), image.info.get("icc_profile")
            count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            has_cover = count > 1 and bool(image.info.get("default_image"))  # an APNG's, which is not played
            pages = self._kind.pages or range(has_cover, count)
            self.expected_frames, size, elapsed = len(pages), None, 0
            for page in pages:
                image.seek(page)
                check_frame_size(self.name, *image.size)
                frame = self._frame_of(image)
                if (size := size or (frame.width, frame.height)) != (frame.width, frame.height):
                    raise self.error("has pages of unlike sizes; save each as a file of its own")
                if (
                    (duration := round(image.info.get("duration") or 0))
                    and len(pages) > 1
                    and page == pages[0]
                ):
                    self.fps, self.has_time_stamps = 1000 / duration, True
                frame.pts, frame.time_base, elapsed = elapsed, _MILLISECOND, elapsed + duration
                yield Picture(frame, frame.time if self.has_time_stamps else None)

    def _frame_of(self, image: Image) -> av.VideoFrame:
        from PIL import ImageOps

        image = ImageOps.exif_transpose(image) or image
        if image.mode == "F":
            return av.VideoFrame.from_ndarray(np.array(image), "grayf32le")
        if image.mode in _DEEP_GREYS:
            if not 0 <= (samples := np.array(image)).min() <= samples.max() < 1 << 16:
                raise self.error("has samples that are below 0, or need more than 16 bits")
            return av.VideoFrame.from_ndarray(samples.astype("<u2"), "gray16le")
        if self._kind.is_deep:
            raise self.error("has more than 8 bits, of which Pillow keeps 8")
        if image.mode in ("CMYK", "LAB"):
            self.note(warning("inks-converted", f"converted {image.mode} to RGB, without its profile"))
        mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
        layout = {"RGBA": "rgba", "L": "gray", "RGB": "rgb24"}[mode]
        return av.VideoFrame.from_ndarray(np.array(image.convert(mode)), layout)
