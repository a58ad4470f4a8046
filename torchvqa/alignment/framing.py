"""Chooses how two videos are cropped and scaled to one size, by their pictures."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment import registration, shapes
from torchvqa.alignment.ranges import relate, relation_of
from torchvqa.alignment.registration import Luma
from torchvqa.alignment.thumbnails import luma_shares
from torchvqa.core.notes import remark, warning
from torchvqa.media.geometry import Crop, Geometry, Region
from torchvqa.media.pixels import Scaler
from torchvqa.media.source import Source

_CLEARLY = 0.6  # of the mismatch under the framing that the sizes suggest
_TOLERANCE = 0.8  # pixels of the smaller picture; scalers differ by half a one
_RANGE_CELLS = 12  # across; compression lowers the contrast of smaller ones, as a narrower range would
_UNRELATED = 0.12  # a coarse mismatch that no compression causes


class Shown:
    """A source, and one of its frames."""

    def __init__(self, source: Source, frame: av.VideoFrame) -> None:
        self.source, self._frame, self._lumas = source, frame, dict[Geometry, Luma]()
        self.has_detail = registration.has_detail(self.luma())

    @staticmethod
    def first_of(source: Source) -> "Shown":
        """Of a source that has not been read."""
        picture = source.move_to(0)
        assert picture
        return Shown(source, picture.frame)

    def planes(self, geometry: Geometry) -> list[NDArray[Any]]:
        """As `Geometry.arrays`, with floats no brighter than white."""
        planes = geometry.arrays(self.source, self._frame, Scaler())
        return [plane.clip(0, 1) for plane in planes] if self.source.layout.is_float else planes

    def luma(self, geometry: Geometry | None = None) -> Luma:
        """In codes of eight bits, whatever the range."""
        if (geometry := geometry or Geometry.of(self.source)) not in self._lumas:
            shares = zip(self.planes(geometry), luma_shares(self.source.layout), strict=False)
            first, *others = (np.multiply(plane, share, dtype=np.float32) for plane, share in shares)
            self._lumas[geometry] = np.ascontiguousarray(sum(others, first))
        return self._lumas[geometry]

    def alpha(self, geometry: Geometry) -> Luma | None:
        """From 0 to 1; None if the frame is opaque."""
        pixels = self._frame.format
        if not (pixels.has_palette or any(part.is_alpha for part in pixels.components)):
            return None
        with suppress(av.FFmpegError, ValueError):
            if (alpha := self._frame.to_ndarray(format="rgba")[..., 3]).min() < 255:
                grey = av.VideoFrame.from_ndarray(np.ascontiguousarray(alpha, np.uint8), "gray")
                codes = Shown(self.source, grey).luma(geometry)
                return (codes if self.source.layout.full_range else relate(codes, -1)) / np.float32(255)
        return None


def choose_framing(distorted: Shown, reference: Shown, crop: Crop | None, stretch: bool) -> shapes.Framing:
    """The reference is never scaled. Raises `InputError` if the shapes differ and nothing explains it."""
    sources = distorted.source, reference.source
    (size, target), x, y = map(shapes.size_of, sources), distorted.luma(), reference.luma()
    can_tell = distorted.has_detail and reference.has_detail
    others = shapes.with_crop(*sources, crop, stretch) if crop else []
    is_alike = stretch or shapes.are_alike(*sources)
    expected = (
        others.pop(0) if crop else shapes.Framing(Geometry(target), Geometry(target)) if is_alike else None
    )
    if can_tell and not crop and not stretch and size != target:
        others += _found_crops(x, y)
    others += _on_chroma_samples(*sources) if not crop and size == target else []
    if not can_tell:
        return shapes.by_sizes(expected, bool(others), *sources, bool(crop or stretch))

    def lumas(framing: shapes.Framing) -> tuple[Luma, Luma]:
        return distorted.luma(framing.distorted), reference.luma(framing.reference)

    chosen = plain = expected or shapes.Framing(Geometry(target), Geometry(target))
    if others:
        errors = [registration.mismatch(*lumas(framing)) for framing in (plain, *others)]
        if min(errors[1:]) < _CLEARLY * errors[0]:
            chosen = others[errors.index(min(errors[1:]), 1) - 1]
    pair = lumas(chosen)
    scale = max(chosen.distorted.size[0] / (chosen.distorted.cut or (0, 0, *size))[2], 1)
    place = registration.displacement(*pair, _TOLERANCE * scale)
    is_resized = (size != target or crop is not None) and registration.has_detail(pair[1])
    is_lost = place is not None or (
        is_resized and registration.mismatch(*map(registration.coarse, pair)) > _UNRELATED
    )
    if is_lost and chosen is not plain and not crop:  # a crop that nearly fits is no answer
        chosen, place = plain, registration.displacement(x, y, _TOLERANCE * max(target[0] / size[0], 1))
    if chosen is plain and expected is None and (is_lost or not shapes.is_rounded(size, target)):
        raise shapes.shape_error(*sources, _seen_at(place, plain) if is_lost else "")
    if is_lost:
        cause = _seen_at(place, chosen) or "one may be cropped; see --crop"
        said = f"the pictures do not line up, so the scores are too poor: {cause}"
        return chosen._replace(doubt=warning("pictures-misaligned", said))
    if chosen is plain and size != target and not crop and not stretch:
        said = "the pictures show that the distorted video was scaled, not cropped"
        return chosen._replace(notes=(remark("framing-guessed", said),))
    return chosen


def relation_in(distorted: Shown, reference: Shown, framing: shapes.Framing) -> int | None:
    """That of the two ranges, as `ranges.relation_of` gives it."""
    x, y = distorted.luma(framing.distorted), reference.luma(framing.reference)
    return relation_of(registration.coarse(x, _RANGE_CELLS), registration.coarse(y, _RANGE_CELLS))


def _found_crops(x: Luma, y: Luma) -> Iterator[shapes.Framing]:
    size, target = (x.shape[1], x.shape[0]), (y.shape[1], y.shape[0])
    if size[0] <= target[0] and size[1] <= target[1]:
        said = "the pictures show that the distorted video is a crop of the reference, not scaled"
        note = remark("framing-guessed", said)
        yield shapes.Framing(
            Geometry(size), Geometry(size, cut=(*registration.find_crop(x, y), *size)), (note,)
        )
    if size[0] >= target[0] and size[1] >= target[1]:
        said = "the pictures show that the distorted video has added borders, and is not scaled"
        note = remark("framing-guessed", said)
        yield shapes.Framing(
            Geometry(target, cut=(*registration.find_crop(y, x), *target)), Geometry(target), (note,)
        )


def _on_chroma_samples(distorted: Source, reference: Source) -> list[shapes.Framing]:
    """FFmpeg's command moves a container's crop to an even corner, and other encoders do not."""
    said = "moved the container's crop to an even corner, as FFmpeg's command does and the pictures show"
    note = remark("framing-guessed", said)
    moved = [
        Geometry(size, cut=(-left, -top, *size)) if left or top else Geometry(size)
        for source in (distorted, reference)
        for size, left, top in [
            (shapes.size_of(source), source.layout.margins[0] % 2, source.layout.margins[2] % 2)
        ]
    ]
    is_upright = not any(
        shown.layout.quarter_turns or shown.layout.mirrored for shown in (distorted, reference)
    )
    return (
        [shapes.Framing(moved[0], moved[1], (note,))] if is_upright and (moved[0].cut or moved[1].cut) else []
    )


def _seen_at(place: registration.Placement | None, framing: shapes.Framing) -> str:
    if place is None:
        return ""
    left, top, width, height = (
        framing.reference.region or framing.reference.cut or (0, 0, *framing.reference.size)
    )
    corner = left + place.left * width, top + place.top * height
    edges = *corner, (place.right - place.left) * width, (place.bottom - place.top) * height
    region: Region = tuple(2 * round(edge / 2) for edge in edges)  # type: ignore[assignment]
    beyond = max(
        -place.top * height, -place.left * width, (place.bottom - 1) * height, (place.right - 1) * width
    )
    if beyond > _TOLERANCE or framing.distorted.cut:
        return "the distorted video seems shifted, or to show more or less than the reference; see --crop"
    return "the distorted video seems to be a scaled crop, of about --crop {2}x{3}+{0}+{1}".format(*region)
