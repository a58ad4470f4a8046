"""Whether two videos' codes are of full or of limited range, by their tags and their pictures."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment.registration import mismatch
from torchvqa.core.conversion import RANGE_NAMES
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.pixels import PixelLayout
from torchvqa.media.reading import Reading

ROLES = ("distorted video", "reference")
_BLACK, _SPAN = 16, 219
_QUANTILES = np.linspace(0.02, 0.98, 25)
_RELATED = 0.25  # the most mismatch of pictures whose ranges can be compared
_CLEARLY = 0.45  # of the squared error under the next best relation
_CLOSE = 12.0  # the most squared error under the true one
_NOISE = 0.3


class Ranges(NamedTuple):
    """Whether each side is full range. For RGB, whether the YCbCr that is made of it is."""

    distorted: bool
    reference: bool
    notes: tuple[Note, ...] = ()
    doubts: tuple[Note, ...] = ()  # warnings, unless later pictures bear the guess out
    are_untagged: bool = False  # so a player shows both in one range, whatever their levels


def relate(codes: NDArray[np.float32], relation: int) -> NDArray[np.float32]:
    """Codes of a wider range (1), a narrower one (−1) or the same (0), in the other's."""
    if relation > 0:
        return codes * np.float32(_SPAN / 255) + _BLACK
    return (codes - _BLACK) * np.float32(255 / _SPAN) if relation else codes


def relation_of(x: NDArray[np.float32], y: NDArray[np.float32]) -> int | None:
    """That of x's codes to y's, from cells of the same pictures. None if they do not show it.

    Quantiles are compared, since blur and noise would bend a regression.
    """
    if x.size < len(_QUANTILES) or mismatch(x, y) > _RELATED:
        return None
    places = (_QUANTILES * (x.size - 1)).astype(int)
    levels, other = (np.sort(luma, axis=None)[places] for luma in (x, y))
    # Widening a range clips what lay outside it.
    errors = {
        relation: np.mean((relate(levels, relation).clip(min(other[0], 0), max(other[-1], 255)) - other) ** 2)
        + _NOISE
        for relation in (0, 1, -1)
    }
    best, second, _ = sorted(errors, key=errors.__getitem__)
    return best if errors[best] < min(_CLEARLY * errors[second], _CLOSE) else None


def choose_ranges(
    layouts: tuple[PixelLayout, PixelLayout], readings: tuple[Reading, Reading], seen: int | None
) -> Ranges:
    """An option overrides a tag. For a video with neither, the relation `seen` decides.

    It does not where both have none: unlike levels are then a fault that a viewer sees too.
    """
    sides = list(zip(ROLES, layouts, readings, strict=True))
    notes = [
        remark(
            "range-given",
            f"took the {role} as {RANGE_NAMES[reading.full_range]} range, as {reading.flag}range says",
        )
        for role, layout, reading in sides
        if reading.full_range is not None and not layout.is_rgb
    ]
    assumed = [
        layout.full_range if reading.full_range is None or layout.is_rgb else reading.full_range
        for _, layout, reading in sides
    ]
    is_open = [reading.full_range is None and not layout.has_range_tag for _, layout, reading in sides]
    if all(is_open) and assumed[0] == assumed[1]:
        return Ranges(assumed[0], assumed[1], (), (unlike_levels(seen),) if seen else (), are_untagged=True)
    # In order of preference: what is assumed, and then another range for the distorted video alone.
    choices = [
        [is_full, not is_full] if free else [is_full] for is_full, free in zip(assumed, is_open, strict=True)
    ]
    orders = itertools.product(*choices[::-1])
    fitting = [[distorted, reference] for reference, distorted in orders if distorted - reference == seen]
    chosen = fitting[0] if fitting else assumed
    doubts = []
    for (role, _, reading), full, usual, free in zip(sides, chosen, assumed, is_open, strict=True):
        untagged = f"the {role} has no range tag"
        if full != usual:
            shown = (
                f"which a player would not use; {reading.flag}range {RANGE_NAMES[usual]} scores what it shows"
            )
            said = f"{untagged}; the pictures show {RANGE_NAMES[full]} range, {shown}"
            notes.append(warning("range-guessed", said))
        elif free:
            notes.append(remark("range-assumed", f"{untagged}; assumed {RANGE_NAMES[full]} range"))
            if not fitting and chosen[0] != chosen[1]:
                said = f"the pictures do not show the {role}'s range; see {reading.flag}range"
                doubts.append(warning("range-unsure", said))
    if layouts[1].is_rgb and not layouts[0].is_rgb and layouts[0].plane_count > 1 and not chosen[0]:
        if readings[1].full_range is False:
            return Ranges(False, False, tuple(notes), tuple(doubts))
        said = "--reference-range limited would score in the encode's own codes, as libvmaf's users do"
        notes.append(remark("rgb-reference", said))
    return Ranges(chosen[0], chosen[1], tuple(notes), tuple(doubts))


def unlike_levels(relation: int) -> Note:
    """Of two untagged videos."""
    look, own, theirs = ("crushed", "full", "limited") if relation > 0 else ("washed out", "limited", "full")
    advice = f"if only a range tag is missing, give --range {own} --reference-range {theirs}"
    return warning(
        "levels-differ", f"the levels differ: the distorted video looks {look}, and was scored so; {advice}"
    )
