"""The settings that a search may try, and the choice of the next one."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from torchvqa.core.errors import OptionError

_MOST_PLACES = 100_000
_CLOSE = 0.004  # of the whole range: 0.2 of x264's CRF, or 3% of the rate
_SPAN_OF_MARGINS = 8.0  # about how far VMAF's margin falls from the best setting to the worst
_LEAST_SECOND_STEP, _MOST_STEP = 0.02, 0.3  # of the range; the least gives a slope that is more than noise


class Grid(NamedTuple):
    """Place 0 is the `best` setting, and each `step` towards the `worst` is the next place."""

    best: float
    worst: float
    step: float = 1
    usual: float | None = None

    def within(self, text: str) -> Grid:
        """As `BEST:WORST` or `BEST:WORST:STEP` says. Raises `OptionError`."""
        try:
            best, worst, step = [*map(float, text.split(":")), *[self.step] * (text.count(":") == 1)]
            is_sound = 0 < step < math.inf and abs(worst - best) / step <= _MOST_PLACES
        except ValueError:
            is_sound = False
        if not is_sound:
            raise OptionError(f"--crf takes BEST:WORST or BEST:WORST:STEP, as 18:35; got {text!r}")
        return Grid(best, worst, step, self.usual)

    @property
    def last(self) -> int:
        return math.floor(abs(self.worst - self.best) / self.step + 1e-6)

    def setting(self, place: int) -> float:
        """A whole number is an `int`."""
        value = round(self.best + math.copysign(place * self.step, self.worst - self.best), 6)
        return int(value) if value == int(value) else value

    def place(self, setting: float) -> int | None:
        """None for a setting that is not on the grid."""
        place = round(abs(setting - self.best) / self.step)
        return place if place <= self.last and self.setting(place) == setting else None

    @property
    def first_try(self) -> int:
        place = None if self.usual is None else self.place(self.usual)
        return self.last // 2 if place is None else place


def cheapest(margins: Mapping[int, Sequence[float]]) -> int | None:
    """Of the places that were tried, the last that meets every target."""
    return max((place for place, of_targets in margins.items() if min(of_targets) >= 0), default=None)


def next_place(
    grid: Grid, margins: Mapping[int, Sequence[float]], at_hand: Collection[int] = ()
) -> int | None:
    """The place to try next, or None if the search is over.

    Args:
        margins: for each place that was tried, by how much it meets each target; below zero it misses.
        at_hand: places that need no encoding, and so are tried first where they narrow the search.
    """
    found = cheapest(margins)
    low = -1 if found is None else found
    high = min((place for place in margins if place > low), default=grid.last + 1)
    if high - low == 1:
        return None
    guess, close = float(grid.first_try), _CLOSE * max(grid.last, 50 / grid.step if grid.usual else 0)
    if margins:
        places = sorted(margins)
        by_target = zip(*[margins[place] for place in places], strict=True)
        guess = min(_crossing(places, of_target, low, high, grid.last) for of_target in by_target)
        if found is not None and len(margins) > 1 and close >= 1 and guess - low <= close + 0.5:
            return None
        guess -= close / 4 if close >= 1 else 0  # so that it likely meets them
    if kept := [place for place in at_hand if low < place < high]:
        return min(kept, key=lambda place: abs(place - guess))
    return min(max(math.floor(guess), low + 1), high - 1)


def _crossing(places: Sequence[int], margins: Sequence[float], low: int, high: int, last: int) -> float:
    """Where one target's margin is likely to be zero, between the places `low` and `high`."""
    known = dict(zip(places, margins, strict=True))
    if len(places) == 1:
        step = np.clip(abs(margins[0]) / _SPAN_OF_MARGINS, _LEAST_SECOND_STEP, _MOST_STEP) * last
        return places[0] + math.copysign(step, margins[0])
    if low in known and high in known:
        if known[high] >= 0:
            return high
        first, second = known[low], known[high]
        # A straight line creeps up on a bent curve from one side, so halve what it has not narrowed.
        is_creeping = len(places) > 5 and len(places) % 2 == 0
        return low + (high - low) * (0.5 if is_creeping else first / (first - second))
    far, near = places[-2:] if low in known else places[1::-1]
    slope, way = (known[near] - known[far]) / (near - far), 1 if low in known else -1
    if way < 0 and known[near] >= 0:
        return near
    reach = max(_MOST_STEP * last, 2 * abs(near - far))
    return near + way * (min(abs(known[near] / slope), reach) if slope < 0 else reach)
