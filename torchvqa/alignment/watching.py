"""Watches the pairs that are scored, for frames that are out of step and for a range that is wrong."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from torchvqa.alignment import matching
from torchvqa.alignment.pairing import describe
from torchvqa.alignment.ranges import relate, relation_of
from torchvqa.alignment.thumbnails import Thumbnails, coarser
from torchvqa.core.clip import DEFAULT_FPS

_REACH_SECONDS, _MOST_REACH = 2.2, 300
_WINDOW, _OVERLAP = 400, 8  # frames that are matched at once, and those that the next window sees again
_SAMPLED = 16  # frames whose ranges are compared


class Watch:
    """It works a window at a time, until it finds the frames out of step.

    Attributes:
        changes: how the distorted video differs in time, if a match shows that.
        offset: that of the first frame, if it is the only change.
        is_lost: the frames are out of step or unrelated, and no match nearby shows how.
        is_in_step: frames that move were seen to be.
        relation: of the distorted video's range to the reference's, if it is not as `expected`.
        bears_range_out: somewhere it was seen to be as expected.
    """

    def __init__(
        self,
        fps: float | None,
        ratios: Sequence[Fraction],
        expected: int,
        start: int = 0,
        checks_step: bool = True,
    ) -> None:
        self.changes, self.offset, self.is_lost, self.is_in_step = "", 0, False, False
        self.relation: int | None = None
        self.bears_range_out = False
        self._reach = min(round(_REACH_SECONDS * max(fps or 60, DEFAULT_FPS)), _MOST_REACH)
        self._ratios, self._expected, self._start = ratios, expected, start
        self._held: list[tuple[Thumbnails, Thumbnails]] = []
        self._is_first, self._checks_step = True, checks_step

    def add(self, distorted: Thumbnails, reference: Thumbnails, is_last: bool) -> None:
        """Take the next chunk's thumbnails."""
        if self.changes or self.is_lost:
            return
        self._held += zip(distorted, reference, strict=False)
        if not self._held or (len(self._held) < _WINDOW + self._reach and not is_last):
            return
        x, y = (np.stack(side) for side in zip(*self._held, strict=True))
        some = slice(None, None, len(x) // _SAMPLED + 1)
        relation = relation_of(coarser(x[some]), coarser(y[some]))
        self.bears_range_out |= relation == self._expected
        if relation not in (None, self._expected):
            self.relation = relation
        if self._checks_step and len(x) > 1:  # a ruined still is a fair thing to score
            self._match(relate(x, self._expected if relation is None else relation), y)
        self._start, self._held = self._start + len(self._held) - _OVERLAP, self._held[-_OVERLAP:]
        self._is_first = False

    def _match(self, x: Thumbnails, y: Thumbnails) -> None:
        plain, reach = np.arange(len(x)), min(self._reach, len(x) - 1)
        costs = (
            evidence := matching.evidence_of(matching.squared_errors(x, y), matching.related_error(y))
        ).costs
        plain_cost = float(costs[plain, plain].sum())
        if plain_cost > matching.CHANGE:
            paths = {
                ratio: matching.best_path(x, evidence, matching.Line(ratio), reach) for ratio in self._ratios
            }
            ratio = min(paths, key=lambda ratio: paths[ratio].cost + matching.CHANGE * (ratio != 1))
            numbers = paths[ratio].numbers
            if not np.array_equal(numbers, plain):
                if matching.is_convincing(x, y, numbers):
                    self.changes = describe(numbers, ratio, len(y), self._start)
                    is_steady = ratio == matching.SAME_RATE and np.array_equal(numbers - numbers[0], plain)
                    is_offset = self._is_first and is_steady
                    self.offset = -int(numbers[0]) * is_offset
                    if self.changes:
                        return
                self.is_lost = plain_cost > matching.FITTING * len(x) + matching.CHANGE
        self.is_lost |= not matching.is_related(x, y, plain)
        self.is_in_step |= (
            not self.is_lost and float(costs[plain[1:], plain[:-1]].sum()) > plain_cost + matching.CHANGE
        )
