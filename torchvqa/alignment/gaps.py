"""What the distorted video lacks of its reference: frames at either end, dropped ones, and freezes."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from torchvqa.alignment.matching import Numbers
from torchvqa.alignment.thumbnails import Thumbnails

_MOVED = 1.0  # a squared error between two thumbnails that is no noise


class Gap(NamedTuple):
    """Before that pair, the distorted video lacks frames of the reference, or repeats frames of its own."""

    pair: int
    dropped: int
    repeated: int


class Coverage(NamedTuple):
    """The reference's frames before the first pair and after the last, and the gaps between them."""

    before: int = 0
    after: int = 0
    gaps: Sequence[Gap] = ()


def coverage_of(numbers: Numbers, kept: Numbers, ratio: Fraction, length: int) -> Coverage:
    """Of a match with a reference of that length. What another frame rate leaves out is no gap."""
    if not len(kept):
        return Coverage(length)
    shortest, longest = math.floor(ratio), math.ceil(ratio)
    dropped = np.maximum(np.diff(numbers[kept]) - longest, 0)
    repeated = (np.diff(kept) - 1) * (shortest > 0)
    repeated[:1] *= numbers[kept[0]] > 0  # FFmpeg repeats a first frame until the sound has begun
    gaps = [
        Gap(int(at) + 1, int(dropped[at]), int(repeated[at])) for at in np.flatnonzero(dropped + repeated)
    ]
    before, after = int(numbers[kept[0]]), length - 1 - int(numbers[kept[-1]])
    return Coverage(before * (before >= longest), after * (after >= longest), gaps)


class Holds:
    """Counts the pairs in which a frame stays longer than its rate explains, while the reference moves."""

    def __init__(self, ratio: Fraction) -> None:
        self.count, self._usual, self._held = 0, math.ceil(ratio), 0
        self._when_shown: Thumbnails | None = None

    def add(self, fresh: Sequence[int], reference: Thumbnails) -> None:
        """The next pairs. In those that are `fresh`, the distorted video shows a new frame."""
        for at, small in enumerate(reference):
            if at in fresh or self._when_shown is None:
                self._held, self._when_shown = 0, small
            else:
                self._held += 1
                self.count += (
                    self._held >= self._usual and float(np.mean((small - self._when_shown) ** 2)) > _MOVED
                )
