"""How two videos are scaled and cropped to one size."""

from __future__ import annotations

import re
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.errors import InputError, OptionError
from torchvqa.media.source import Source

Plane = TypeVar("Plane", NDArray[Any], Tensor)
Size = tuple[int, int]  # (width, height)
_CROP = re.compile(r"(\d+)[x:](\d+)(?:[+:](\d+)[+:](\d+))?", re.IGNORECASE)
_ROUNDING = 2  # pixels that an encoder adds or drops to make a scaled side even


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

    def within(self, size: Size) -> tuple[int, int, int, int] | None:
        """(left, top, width, height) in a frame of that size, if it fits."""
        left, top = self.corner or ((size[0] - self.width) // 4 * 2, (size[1] - self.height) // 4 * 2)
        fits = 0 <= left <= size[0] - self.width and 0 <= top <= size[1] - self.height
        return (left, top, self.width, self.height) if fits else None


class Geometry(NamedTuple):
    """Scale to `size`, then keep `region`: (left, top, width, height)."""

    size: Size
    region: tuple[int, int, int, int] | None = None

    @staticmethod
    def of(source: Source) -> Geometry:
        """The source as it is."""
        return Geometry((source.width, source.height))

    @property
    def result(self) -> Size:
        """The size after both steps."""
        return self.region[2:] if self.region else self.size

    def cropped(self, planes: list[Plane]) -> list[Plane]:
        """The region of each plane."""
        if self.region is None:
            return planes
        left, top, width, height = self.region
        steps = [
            [round(whole / side) for whole, side in zip(planes[0].shape, plane.shape, strict=True)]
            for plane in planes
        ]
        return [
            plane[top // down : -(-(top + height) // down), left // across : -(-(left + width) // across)]
            for plane, (down, across) in zip(planes, steps, strict=True)
        ]

    def describe(self, source: Source, role: str) -> list[str]:
        """As notes."""
        notes = []
        if self.size != (source.width, source.height):
            notes.append(f"scaled {source.width}x{source.height} to {self.size[0]}x{self.size[1]} (bicubic)")
        if self.region:
            notes.append("cropped the {0} to {3}x{4}+{1}+{2}".format(role, *self.region))
        return notes


def match_geometry(distorted: Source, reference: Source, crop: Crop | None) -> tuple[Geometry, Geometry]:
    """For the distorted video and for the reference, which is never scaled.

    Videos of one shape are both cropped, in the reference's pixels. Otherwise the crop is taken from
    whichever it gives the other's shape, or from both.
    """
    own, target = (distorted.width, distorted.height), (reference.width, reference.height)
    stretch = distorted.pixel_aspect / reference.pixel_aspect
    alike = _same_shape(own, target) or _same_shape(own, target, stretch)
    sizes = "{}: is {}x{} and the reference {} is {}x{}".format(distorted.name, *own, reference.name, *target)
    if crop is None:
        if not alike:
            raise InputError(f"{sizes}, another aspect ratio; cut off the borders with --crop WxH+X+Y")
        return Geometry(target), Geometry(target)

    in_own, in_target, kept = crop.within(own), crop.within(target), (crop.width, crop.height)
    if in_target and alike:
        return Geometry(target, in_target), Geometry(target, in_target)
    if in_target and kept != target and _same_shape(own, kept):
        return Geometry(kept), Geometry(target, in_target)
    if in_own and _same_shape(kept, target):
        across, down = target[0] / crop.width, target[1] / crop.height
        left, top = round(in_own[0] * across / 2) * 2, round(in_own[1] * down / 2) * 2
        size = max(round(own[0] * across), left + target[0]), max(round(own[1] * down), top + target[1])
        return Geometry(size, (left, top, *target)), Geometry(target)
    if in_own and in_target:
        return Geometry(own, in_own), Geometry(target, in_target)
    raise InputError(f"{sizes}; --crop {crop.width}x{crop.height} does not fit in them")


def _same_shape(first: Size, second: Size, stretch: float = 1.0) -> bool:
    if stretch == 1 and (first[0] == second[0] or first[1] == second[1]):
        return first == second  # one side alone differs by padding or cropping, not by scaling
    (width, height), (other_width, other_height) = sorted(
        [(first[0] * stretch, first[1]), second], key=lambda size: size[1]
    )
    return (
        min(
            abs(width * other_height / other_width - height), abs(height * other_width / other_height - width)
        )
        <= _ROUNDING
    )
