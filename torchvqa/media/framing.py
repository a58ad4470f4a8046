"""Chooses how two videos are cropped and scaled to one size: by their sizes, and then by their pictures."""

from collections.abc import Iterator
from typing import NamedTuple

import av
import numpy as np

import torchvqa.media.registration as registration
from torchvqa.core.errors import InputError
from torchvqa.media.geometry import Crop, Geometry, Region, Size
from torchvqa.media.pixels import Scaler
from torchvqa.media.ranges import relation_of
from torchvqa.media.registration import Luma
from torchvqa.media.source import Source
from torchvqa.media.thumbnails import luma_shares

_EXACT = 2  # pixels that an encoder adds or drops to make a scaled side even
_ROUNDED, _MOST_ROUNDING = 16, 0.1  # a ladder's sides are multiples of up to this; as a share of a side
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

    def luma(self, geometry: Geometry | None = None) -> Luma:
        """In codes of eight bits, whatever the range."""
        if (geometry := geometry or Geometry.of(self.source)) not in self._lumas:
            planes = geometry.arrays(self.source, self._frame, Scaler())
            shares = zip(planes, luma_shares(self.source.layout), strict=False)
            first, *others = (np.multiply(plane, share, dtype=np.float32) for plane, share in shares)
            self._lumas[geometry] = np.ascontiguousarray(sum(others, first))
        return self._lumas[geometry]


class Framing(NamedTuple):
    """A geometry for each side. `doubt` is a warning, unless the frames prove to be out of step."""

    distorted: Geometry
    reference: Geometry
    notes: tuple[str, ...] = ()
    doubt: str | None = None


def choose_framing(distorted: Shown, reference: Shown, crop: Crop | None, stretch: bool) -> Framing:
    """The reference is never scaled. Raises `InputError` if the shapes differ and nothing explains it."""
    sources = distorted.source, reference.source
    (own, target), x, y = map(_size, sources), distorted.luma(), reference.luma()
    can_tell = distorted.has_detail and reference.has_detail
    others = _with_crop(*sources, crop, stretch) if crop else []
    is_alike = stretch or _are_alike(*sources)
    expected = others.pop(0) if crop else Framing(Geometry(target), Geometry(target)) if is_alike else None
    if can_tell and not crop and not stretch and own != target:
        others += _found_crops(x, y)
    others += _on_chroma_samples(*sources) if not crop and own == target else []
    if not can_tell:
        return _by_sizes(expected, bool(others), *sources, crop or stretch)

    def lumas(framing: Framing) -> tuple[Luma, Luma]:
        return distorted.luma(framing.distorted), reference.luma(framing.reference)

    chosen = plain = expected or Framing(Geometry(target), Geometry(target))
    if others:
        errors = [registration.mismatch(*lumas(each)) for each in (plain, *others)]
        if min(errors[1:]) < _CLEARLY * errors[0]:
            chosen = others[errors.index(min(errors[1:]), 1) - 1]
    pair = lumas(chosen)
    scale = max(chosen.distorted.size[0] / (chosen.distorted.cut or (0, 0, *own))[2], 1)
    place = registration.displacement(*pair, _TOLERANCE * scale)
    is_resized = own != target or crop is not None
    is_lost = place is not None or (
        is_resized and registration.mismatch(*map(registration.coarse, pair)) > _UNRELATED
    )
    if is_lost and chosen is not plain and not crop:  # a crop that nearly fits is no answer
        chosen, place = plain, registration.displacement(x, y, _TOLERANCE * max(target[0] / own[0], 1))
    if chosen is plain and expected is None and (is_lost or not _is_rounded(own, target)):
        raise _shape_error(*sources, _seen_at(place, plain) if is_lost else "")
    if is_lost:
        cause = _seen_at(place, chosen) or "one may be cropped; see --crop"
        return chosen._replace(
            doubt=f"warning: the pictures do not line up, so the scores are too poor: {cause}"
        )
    if chosen is plain and own != target and not crop and not stretch:
        return chosen._replace(notes=("the pictures show that the distorted video was scaled, not cropped",))
    return chosen


def relation_in(distorted: Shown, reference: Shown, framing: Framing) -> int | None:
    """That of the two ranges, as `ranges.relation_of` gives it."""
    x, y = distorted.luma(framing.distorted), reference.luma(framing.reference)
    return relation_of(registration.coarse(x, _RANGE_CELLS), registration.coarse(y, _RANGE_CELLS))


def likely_framings(distorted: Source, reference: Source, crop: Crop | None, stretch: bool) -> list[Framing]:
    """Those that the sizes alone suggest, while it is not known which frames belong together."""
    if crop:
        return _with_crop(distorted, reference, crop, stretch)
    own, target = _size(distorted), _size(reference)
    centred = Crop(*own, None).within(target) if own != target and not stretch else None
    crops = [Framing(Geometry(own), Geometry(own, cut=centred))] if centred else []
    return [Framing(Geometry(target), Geometry(target)), *crops]


def _size(source: Source) -> Size:
    return source.width, source.height


def _with_crop(distorted: Source, reference: Source, crop: Crop, stretch: bool) -> list[Framing]:
    """What a crop can mean, the likeliest first: a part of both, or what one has lost or gained."""
    own, target, kept = _size(distorted), _size(reference), (crop.width, crop.height)
    in_own, in_target, found = crop.within(own), crop.within(target), list[Framing]()
    if in_target and _are_alike(distorted, reference):
        found.append(Framing(Geometry(target, in_target), Geometry(target, in_target)))
    if in_target and kept != target and (stretch or _is_rounded(own, kept)):
        found.insert(0 if own == kept else len(found), Framing(Geometry(kept), Geometry(target, in_target)))
    if in_own and kept != own and (stretch or _is_rounded(kept, target)):
        found.insert(
            0 if kept == target else len(found), Framing(Geometry(target, cut=in_own), Geometry(target))
        )
    if in_own and in_target and own != target:
        found.append(Framing(Geometry(own, in_own), Geometry(target, in_target)))
    if in_target and stretch:
        found.append(Framing(Geometry(target, in_target), Geometry(target, in_target)))
    if not found:
        raise InputError(
            f"{_sizes(distorted, reference)}; --crop {crop.width}x{crop.height} does not fit in them"
        )
    return found


def _found_crops(x: Luma, y: Luma) -> Iterator[Framing]:
    own, target = (x.shape[1], x.shape[0]), (y.shape[1], y.shape[0])
    if own[0] <= target[0] and own[1] <= target[1]:
        note = "the pictures show that the distorted video is a crop of the reference, not scaled"
        yield Framing(Geometry(own), Geometry(own, cut=(*registration.find_crop(x, y), *own)), (note,))
    if own[0] >= target[0] and own[1] >= target[1]:
        note = "the pictures show that the distorted video has added borders, and is not scaled"
        yield Framing(
            Geometry(target, cut=(*registration.find_crop(y, x), *target)), Geometry(target), (note,)
        )


def _on_chroma_samples(distorted: Source, reference: Source) -> list[Framing]:
    """FFmpeg's command moves a container's crop to an even corner, and other encoders do not."""
    note = "moved the container's crop to an even corner, as FFmpeg's command does and the pictures show"
    moved = [
        Geometry(size, cut=(-left, -top, *size)) if left or top else Geometry(size)
        for source in (distorted, reference)
        for size, left, top in [(_size(source), source.layout.margins[0] % 2, source.layout.margins[2] % 2)]
    ]
    is_upright = not any(each.layout.quarter_turns or each.layout.mirrored for each in (distorted, reference))
    return [Framing(moved[0], moved[1], (note,))] if is_upright and (moved[0].cut or moved[1].cut) else []


def _by_sizes(
    expected: Framing | None, has_others: bool, distorted: Source, reference: Source, is_asked: object
) -> Framing:
    if expected is None:
        raise _shape_error(distorted, reference, "")
    own, target = _size(distorted), _size(reference)
    is_near = own != target and all(
        abs(a - b) <= _MOST_ROUNDING * b for a, b in zip(own, target, strict=True)
    )
    if (not is_asked and is_near) or (
        is_asked and has_others and own != target and expected.distorted.size != own
    ):
        guess = "warning: the pictures are too flat to tell a scaling from a crop; took it as scaled"
        return expected._replace(notes=(guess,))
    return expected


def _are_alike(distorted: Source, reference: Source) -> bool:
    """Whether the sizes look like a scaling. One side alone differs by padding or cropping."""
    own, target, stretch = _size(distorted), _size(reference), distorted.pixel_aspect / reference.pixel_aspect
    if stretch != 1 and _is_rounded((own[0] * stretch, own[1]), target):
        return True
    return own == target or (own[0] != target[0] and own[1] != target[1] and _is_rounded(own, target))


def _is_rounded(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Whether the smaller has the other's shape, but for rounding."""
    (width, height), (other_width, other_height) = sorted([first, second], key=lambda size: size[0] * size[1])
    wanted = ((height, width * other_height / other_width), (width, height * other_width / other_height))
    return any(
        abs(side - exact) <= max(min(_ROUNDED - 1, _MOST_ROUNDING * exact), _EXACT) for side, exact in wanted
    )


def _seen_at(place: registration.Placement | None, framing: Framing) -> str:
    if place is None:
        return ""
    left, top, width, height = (
        framing.reference.region or framing.reference.cut or (0, 0, *framing.reference.size)
    )
    edges = (
        left + place.left * width,
        top + place.top * height,
        (place.right - place.left) * width,
        (place.bottom - place.top) * height,
    )
    region: Region = tuple(2 * round(each / 2) for each in edges)  # type: ignore[assignment]
    if (
        place.top < -1.5 / height
        or place.left < -1.5 / width
        or place.bottom > 1 + 1.5 / height
        or place.right > 1 + 1.5 / width
    ):
        return "the distorted video seems shifted, or to show more than the reference does; see --crop"
    return "the distorted video seems to be a scaled crop, of about --crop {2}x{3}+{0}+{1}".format(*region)


def _sizes(distorted: Source, reference: Source) -> str:
    return "{}: is {}x{} and the reference {} is {}x{}".format(
        distorted.name, *_size(distorted), reference.name, *_size(reference)
    )


def _shape_error(distorted: Source, reference: Source, seen: str) -> InputError:
    advice = seen or "cut off borders with --crop WxH+X+Y"
    return InputError(
        f"{_sizes(distorted, reference)}, another aspect ratio; {advice}; or scale it with --stretch"
    )
