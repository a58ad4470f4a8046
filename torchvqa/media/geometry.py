"""How a video is cropped and scaled."""

from __future__ import annotations

import re
from typing import Any, NamedTuple, TypeVar

import av
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.errors import OptionError
from torchvqa.core.notes import Note, remark
from torchvqa.media.filters import NO_MARGINS
from torchvqa.media.pixels import Scaler
from torchvqa.media.source import Source

Plane = TypeVar("Plane", NDArray[Any], Tensor)
Size = tuple[int, int]  # (width, height)
Region = tuple[int, int, int, int]  # (left, top, width, height)
_CROP = re.compile(r"(\d+)[x:](\d+)(?:[+:](\d+)[+:](\d+))?", re.IGNORECASE)


class Crop(NamedTuple):
    """A rectangle; with no corner it is centred."""

    width: int
    height: int
    corner: tuple[int, int] | None

    @staticmethod
    def parse(text: str) -> Crop:
        """`WxH+X+Y`, FFmpeg's `W:H:X:Y`, or `WxH`."""
        found = _CROP.fullmatch(text.strip()) if isinstance(text, str) else None
        if not found or not int(found[1]) * int(found[2]):
            raise OptionError(f"crop must be WxH+X+Y, as 1920x800+0+140, or WxH for the centre; got {text!r}")
        corner = (int(found[3]), int(found[4])) if found[3] else None
        if corner and (corner[0] % 2 or corner[1] % 2):
            raise OptionError(f"crop must start at an even X and Y, where a chroma sample does; got {text!r}")
        return Crop(int(found[1]), int(found[2]), corner)

    def within(self, size: Size) -> Region | None:
        """In a frame of that size, if it fits."""
        left, top = self.corner or ((size[0] - self.width) // 4 * 2, (size[1] - self.height) // 4 * 2)
        fits = 0 <= left <= size[0] - self.width and 0 <= top <= size[1] - self.height
        return (left, top, self.width, self.height) if fits else None


class Geometry(NamedTuple):
    """Keep `cut` of the picture as it is shown, scale that to `size`, and keep `region` of the result."""

    size: Size
    region: Region | None = None
    cut: Region | None = None

    @staticmethod
    def of(source: Source) -> Geometry:
        """The source as it is."""
        return Geometry((source.width, source.height))

    @property
    def result(self) -> Size:
        """The size after all steps."""
        return self.region[2:] if self.region else self.size

    def before_scaling(self, source: Source) -> tuple[int, int] | None:
        """The (height, width) that the result has in the file's own pixels, if we or a filter scale it."""
        before = self._kept_size(source)
        width, height = (
            max(round(part * side / whole / factor), 1)
            for part, side, whole, factor in zip(
                self.result, before, self.size, source.enlargement, strict=True
            )
        )
        return None if self.size == before and source.enlargement == (1, 1) else (height, width)

    def arrays(self, source: Source, frame: av.VideoFrame, scaler: Scaler) -> list[NDArray[Any]]:
        """The planes of one of the source's frames. Raises `MediaError`."""
        cut, (wide, tall) = NO_MARGINS, source.layout.shown_size(frame)
        if self.cut:  # it follows a change of size in mid-stream
            left, top, width, height = self.cut
            across, down = wide / source.width, tall / source.height
            right, bottom = source.width - left - width, source.height - top - height
            cut = round(left * across), round(right * across), round(top * down), round(bottom * down)
        try:
            return self.cropped(source.layout.arrays(frame, self.size, scaler, cut))
        except FloatingPointError:
            raise source.error("holds samples that are NaN; mend them first") from None
        except (av.FFmpegError, ValueError) as error:
            raise source.error(f"cannot convert its pixel format {frame.format.name}") from error

    def cropped(self, planes: list[Plane]) -> list[Plane]:
        """The region of each plane."""
        if self.region is None:
            return planes
        left, top, width, height = self.region
        steps = [
            [round(whole / side) for whole, side in zip(planes[0].shape[-2:], plane.shape[-2:], strict=True)]
            for plane in planes
        ]
        return [
            plane[..., top // down :, left // across :][..., : -(-height // down), : -(-width // across)]
            for plane, (down, across) in zip(planes, steps, strict=True)
        ]

    def describe(self, source: Source, role: str) -> list[Note]:
        """As notes."""
        notes, before = [], self._kept_size(source)
        if self.cut and min(self.cut) >= 0:
            notes.append(remark("cropped", "cropped the {0} to {3}x{4}+{1}+{2}".format(role, *self.cut)))
        if self.size != before:
            notes.append(remark("scaled", "scaled {}x{} to {}x{} (bicubic)".format(*before, *self.size)))
        if self.region:
            notes.append(remark("cropped", "cropped the {0} to {3}x{4}+{1}+{2}".format(role, *self.region)))
        return notes

    def _kept_size(self, source: Source) -> Size:
        return self.cut[2:] if self.cut else (source.width, source.height)
