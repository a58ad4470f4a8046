"""Which frames of two videos are paired: found from their content or their clocks, or only checked."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.core.clip import DEFAULT_FPS
from torchvqa.media.matching import Thumbnails, best_match
from torchvqa.media.source import Source

_REACH_SECONDS, _MOST_REACH = 2.2, 300
_WINDOW = 400  # frames that are matched at once
_LISTED = 8
UNRELATED = "warning: the videos do not look like the same content; check the pair, or try --align auto"


class Pairing(NamedTuple):
    """The frame numbers of each pair, and what to say about them."""

    distorted: Iterable[int]
    reference: Iterable[int]
    notes: list[str]


def reach_at(fps: float | None) -> int:
    """The largest offset that is looked for."""
    return min(round(_REACH_SECONDS * max(fps or 60, DEFAULT_FPS)), _MOST_REACH)


def by_offset(offset: int) -> Pairing:
    """Skip `offset` frames of the distorted video, or −`offset` of the reference."""
    role = "distorted video" if offset > 0 else "reference"
    notes = [f"skipped the first {abs(offset)} frame(s) of the {role}"] if offset else []
    return Pairing(itertools.count(max(offset, 0)), itertools.count(max(-offset, 0)), notes)


def by_content(
    distorted: Iterator[Thumbnails], reference: Iterator[Thumbnails], reach: int
) -> Pairing | None:
    """Match a window at a time, from thumbnails of one frame each. None if the videos are unrelated."""
    path: list[int] = []
    window: list[Thumbnails] = []
    known: list[Thumbnails] = []  # the reference's, from frame `first` on
    first, related = 0, False
    while window := [*window, *itertools.islice(distorted, _WINDOW + 2 * reach - len(window))]:
        expected = path[-1] + 1 if path else 0
        known += itertools.islice(reference, max(expected + len(window) + reach - first - len(known), 0))
        spent = max(min(expected - reach - first, len(known) - 1), 0)
        known, first = known[spent:], first + spent
        found = best_match(np.stack(window), np.stack(known), expected - first, reach)
        related |= found is not None
        numbers = expected + np.arange(len(window)) if found is None else found + first
        settled = len(window) if len(window) < _WINDOW + 2 * reach else _WINDOW
        path, window = path + numbers[:settled].tolist(), window[settled:]
    if not related:
        return None
    numbers = np.maximum.accumulate(path)
    length = first + len(known)
    kept = np.flatnonzero(
        (numbers >= 0) & (numbers < length) & (np.diff(numbers, prepend=numbers[0] - 1) > 0)
    )
    changes = describe(numbers, length, 0)
    said = f"aligned by content: {changes}; scored the {len(kept)} frames that both have"
    if not changes:
        return by_offset(0)
    return Pairing(kept.tolist(), numbers[kept].tolist(), [said])


def by_time(distorted: Source, reference: Source) -> Pairing:
    """Each reference frame with the distorted frame that is on screen then. Both start at their first."""
    shown, wanted = _times(distorted), _times(reference)
    steps = [
        float(np.median(np.diff(times))) if len(times) > 1 else 1 / DEFAULT_FPS for times in (shown, wanted)
    ]
    slack = 0.45 * min(steps)  # clocks are rounded
    wanted = wanted[wanted + slack < shown[-1] + steps[0]]
    numbers = np.searchsorted(shown, wanted + slack, "right") - 1
    repeated, unused = len(numbers) - len(set(numbers)), len(shown) - len(set(numbers))
    said = f"paired frames by time stamps: {repeated} distorted frame(s) repeated, {unused} left out"
    return Pairing(numbers.tolist(), range(len(numbers)), [said])


def _times(source: Source) -> NDArray[np.float64]:
    times = [picture.time for picture in source.pictures]
    if None not in times:
        return np.maximum.accumulate(np.array(times, float) - times[0])
    if not source.fps:
        raise source.error("has no time stamps and no frame rate; pass --fps, or use --align auto")
    return np.arange(len(times)) / source.fps


def describe(numbers: NDArray[np.int64], length: int, start: int) -> str:
    """What a match says of the distorted video, whose frames count from `start`; empty if it is in step."""
    steps, offset, found = np.diff(numbers), -int(numbers[0]), []
    if offset:
        side = "lags" if offset > 0 else "leads"
        found.append(f"the distorted video {side} by {abs(offset)} frame(s) (offset {offset})")
    inside = (numbers[:-1] >= 0) & (numbers[1:] < length)
    for what, frames in (("repeats", steps == 0), ("drops", steps > 1)):
        places = (np.flatnonzero(frames & inside) + 1 + start).tolist()
        if places:
            count = int(np.abs(steps[frames & inside] - 1).sum())
            found.append(f"the distorted video {what} {count} frame(s), at its frame {_listed(places)}")
    return "; ".join(found)


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:_LISTED])) + (" and more" if len(numbers) > _LISTED else "")


class AlignmentCheck:
    """Watches the pairs that are scored, a window at a time, until it finds them out of step.

    Attributes:
        warning: what it found.
    """

    def __init__(self, reach: int) -> None:
        self.warning: str | None = None
        self._reach, self._start = reach, 0
        self._held: list[tuple[Thumbnails, Thumbnails]] = []

    def add(self, distorted: Thumbnails, reference: Thumbnails, is_last: bool) -> None:
        """Take the next chunk's thumbnails."""
        if self.warning:
            return
        self._held += zip(distorted, reference, strict=False)
        if len(self._held) < _WINDOW + self._reach and not is_last:
            return
        x, y = (np.stack(side) for side in zip(*self._held, strict=True))
        numbers = best_match(x, y, 0, min(self._reach, len(x) - 1))
        if numbers is None:
            self.warning = UNRELATED if len(x) > 1 else None  # a ruined still is a fair thing to score
        elif changes := describe(numbers, len(y), self._start):
            self.warning = (
                f"warning: frames seem out of step, so the scores are too poor: {changes}; use --align auto"
            )
        overlap = self._held[-8:]
        self._start, self._held = self._start + len(self._held) - len(overlap), overlap
