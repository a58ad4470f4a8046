"""What the sizes of two videos, and a `--crop`, say of how they are brought to one size."""

from typing import NamedTuple

from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, warning
from torchvqa.media.geometry import Crop, Geometry, Size
from torchvqa.media.source import Source

_EXACT = 2  # pixels that an encoder adds or drops to make a scaled side even
_ROUNDED, _MOST_ROUNDING = 16, 0.1  # a ladder's sides are multiples of up to this; as a share of a side


class Framing(NamedTuple):
    """A geometry for each side. `doubt` is a warning, unless the frames prove to be out of step."""

    distorted: Geometry
    reference: Geometry
    notes: tuple[Note, ...] = ()
    doubt: Note | None = None


def likely_framings(distorted: Source, reference: Source, crop: Crop | None, stretch: bool) -> list[Framing]:
    """Those that the sizes alone suggest, while it is not known which frames belong together."""
    if crop:
        return with_crop(distorted, reference, crop, stretch)
    size, target = size_of(distorted), size_of(reference)
    centred = Crop(*size, None).within(target) if size != target and not stretch else None
    crops = [Framing(Geometry(size), Geometry(size, cut=centred))] if centred else []
    return [Framing(Geometry(target), Geometry(target)), *crops]


def size_of(source: Source) -> Size:
    """As it is shown."""
    return source.width, source.height


def with_crop(distorted: Source, reference: Source, crop: Crop, stretch: bool) -> list[Framing]:
    """What a crop can mean, the likeliest first: a part of both, or what one has lost or gained."""
    size, target, kept = size_of(distorted), size_of(reference), (crop.width, crop.height)
    in_own, in_target, found = crop.within(size), crop.within(target), list[Framing]()
    if in_target and are_alike(distorted, reference):
        found.append(Framing(Geometry(target, in_target), Geometry(target, in_target)))
    if in_target and kept != target and (stretch or is_rounded(size, kept)):
        found.insert(0 if size == kept else len(found), Framing(Geometry(kept), Geometry(target, in_target)))
    if in_own and kept != size and (stretch or is_rounded(kept, target)):
        found.insert(
            0 if kept == target else len(found), Framing(Geometry(target, cut=in_own), Geometry(target))
        )
    if in_own and in_target and size != target:
        found.append(Framing(Geometry(size, in_own), Geometry(target, in_target)))
    if in_target and stretch:
        found.append(Framing(Geometry(target, in_target), Geometry(target, in_target)))
    if not found:
        raise InputError(
            f"{_sizes(distorted, reference)}; --crop {crop.width}x{crop.height} does not fit in them"
        )
    return found


def by_sizes(
    expected: Framing | None, has_others: bool, distorted: Source, reference: Source, is_asked: bool
) -> Framing:
    """For pictures too flat to tell. `is_asked` means that an option gave the `expected` framing."""
    if expected is None:
        raise shape_error(distorted, reference, "")
    size, target = size_of(distorted), size_of(reference)
    is_near = size != target and all(
        abs(a - b) <= _MOST_ROUNDING * b for a, b in zip(size, target, strict=True)
    )
    if (not is_asked and is_near) or (
        is_asked and has_others and size != target and expected.distorted.size != size
    ):
        said = "the pictures are too flat to tell a scaling from a crop; took it as scaled"
        guess = warning("framing-unsure", said)
        return expected._replace(notes=(guess,))
    return expected


def are_alike(distorted: Source, reference: Source) -> bool:
    """Whether the sizes look like a scaling. One side alone differs by padding or cropping."""
    size = size_of(distorted)
    target = size_of(reference)
    stretch = distorted.pixel_aspect / reference.pixel_aspect
    if stretch != 1 and is_rounded((size[0] * stretch, size[1]), target):
        return True
    return size == target or (size[0] != target[0] and size[1] != target[1] and is_rounded(size, target))


def is_rounded(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Whether the smaller has the other's shape, but for rounding."""
    (width, height), (other_width, other_height) = sorted([first, second], key=lambda size: size[0] * size[1])
    wanted = ((height, width * other_height / other_width), (width, height * other_width / other_height))
    return any(
        abs(side - exact) <= max(min(_ROUNDED - 1, _MOST_ROUNDING * exact), _EXACT) for side, exact in wanted
    )


def _sizes(distorted: Source, reference: Source) -> str:
    return "{}: is {}x{} and the reference {} is {}x{}".format(
        distorted.name, *size_of(distorted), reference.name, *size_of(reference)
    )


def shape_error(distorted: Source, reference: Source, seen: str) -> InputError:
    """With what was `seen` in the pictures, if anything."""
    advice = seen or "cut off borders with --crop WxH+X+Y"
    return InputError(
        f"{_sizes(distorted, reference)}, another aspect ratio; {advice}; or scale it with --stretch"
    )
