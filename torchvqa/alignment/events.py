"""Scene cuts, and the black or frozen runs that an encode has and its reference lacks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment.thumbnails import Thumbnails

# All in codes of eight bits, of thumbnails. A change is the mean distance from another frame.
_LEAST_CUT, _OVER_NEIGHBOURS, _NEIGHBOURS = 6.0, (2.0, 3.0), 3
_BLACK, _FLAT = 24.0, 6.0  # the brightest cell of a black frame, and its distance from the darkest
_STILL, _MOVED = (0.03, 0.5), 2.0
_LEAST_FROZEN = 3  # repeated frames
_BLOCK = 128  # frames that are looked at together, since a chunk may hold only two


class Event(NamedTuple):
    """A 'scene-cut', or a 'black' or 'frozen' run, from pair `first` to `last`."""

    kind: str
    first: int
    last: int


def changes(frames: NDArray[Any], before: NDArray[Any] | None) -> NDArray[Any]:
    """Each frame's mean distance from the one before it. The video's first has none."""
    return np.abs(np.diff(frames, axis=0, prepend=frames[:1] if before is None else before[None])).mean(1)


def signs_of_cuts(frames: Thumbnails, before: Thumbnails | None) -> NDArray[Any]:
    """(2, frames): the `changes`, and those of the cells in order of brightness, which ignore motion."""
    in_order = changes(np.sort(frames), None if before is None else np.sort(before))
    return np.stack([changes(frames, before), in_order])


def scene_cuts(signs: NDArray[Any]) -> list[int]:
    """The frames that change far more than those near them, which neither a flash nor fast motion does."""
    padded = np.pad(signs, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
    near = np.delete(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, 1), _NEIGHBOURS, 2)
    stands_out = signs > np.maximum(_LEAST_CUT, np.array(_OVER_NEIGHBOURS)[:, None] * near.max(2))
    return np.flatnonzero(stands_out.any(0)).tolist()


class Events:
    """Keeps a few numbers of each pair. A lower frame rate shows each frame for `usual_hold` pairs."""

    def __init__(self, usual_hold: int = 1) -> None:
        self._least_frozen = max(_LEAST_FROZEN, usual_hold)
        self._waiting: list[tuple[Thumbnails, Thumbnails]] = []
        self._count = 0
        self._last: tuple[Thumbnails | None, Thumbnails | None] = None, None
        self._when_shown: Thumbnails | None = None  # the reference, when the encode last changed
        self._facts: list[NDArray[Any]] = []

    def add(self, distorted: Thumbnails, reference: Thumbnails) -> None:
        """The next pairs."""
        self._waiting.append((distorted, reference))
        self._count += len(distorted)
        if self._count >= _BLOCK:
            self._look()

    def found(self) -> list[Event]:
        """In the order in which they begin."""
        self._look()
        if not self._facts:
            return []
        facts = np.concatenate(self._facts, 1)
        is_black, is_held, is_left_behind = facts[2:]
        events = [Event("scene-cut", at, at) for at in scene_cuts(facts[:2])]
        events += [Event("black", *run) for run in _runs(is_black > 0)]
        events += [
            Event("frozen", first, last)
            for first, last in _runs((is_held > 0) & (is_black == 0))
            if last + 1 - first >= self._least_frozen and is_left_behind[first : last + 1].any()
        ]
        return sorted(events, key=lambda event: event.first)

    def _look(self) -> None:
        if not self._count:
            return
        x, y = (np.concatenate(side) for side in zip(*self._waiting, strict=True))
        is_black = (x.max(1) <= _BLACK) & (np.ptp(x, axis=1) <= _FLAT)
        is_black &= (y.max(1) > 2 * _BLACK) | (np.ptp(y, axis=1) > 3 * _FLAT)
        signs, is_left_behind = signs_of_cuts(y, self._last[1]), np.zeros(len(x), bool)
        # An encoder goes on refining a frozen picture, by far less than the reference moves.
        is_held = changes(x, self._last[0]) <= np.clip(signs[0] / 10, *_STILL)
        is_held[0] &= self._last[0] is not None
        for at in range(len(x)):
            if is_held[at]:
                is_left_behind[at] = np.abs(y[at] - self._when_shown).mean() > _MOVED
            else:
                self._when_shown = y[at]
        self._facts.append(np.stack([*signs, is_black, is_held, is_left_behind]))
        self._last, self._waiting, self._count = (x[-1], y[-1]), [], 0


def _runs(holds: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).tolist()
    return zip(edges[::2], [edge - 1 for edge in edges[1::2]], strict=True)
