"""Counts the frames that are missing between those that decode."""

import itertools
import math
import statistics
from collections.abc import Sequence

from torchvqa.bitstream.syntax import CodedPicture

LONGEST_GAP = 300  # frames; a longer jump of the clock is a splice


class Timeline:
    """Takes the decoded pictures in display order.

    A gap in the order count or the frame number shows a loss, and time stamps then give its length. An IDR
    picture restarts both counts, so before one only a steady clock can show it.
    """

    def __init__(self, sample: Sequence[CodedPicture]) -> None:
        times = sorted(
            sampled.time for sampled in sample if sampled.time is not None and not math.isnan(sampled.time)
        )
        steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
        self.period = statistics.median_low(steps) if steps else None
        usual = [step for step in steps if step < 1.25 * (self.period or 0)]
        self.period = statistics.fmean(usual) if usual else None
        self._steady = len(usual) >= 0.8 * len(steps) and min(steps, default=0) > 0.75 * (self.period or 0)

        jumps = [
            (later.header.order - earlier.header.order) % (1 << later.header.sequence.order_bits)
            for earlier, later in itertools.pairwise(sample)
            if earlier.header.order is not None
            and later.header.order is not None
            and not (later.header.is_idr or earlier.header.restarts)
        ]
        common = [jump for jump in jumps if jumps.count(jump) * 10 >= len(jumps)]
        self._order_step = math.gcd(*common) or 1
        self._last: CodedPicture | None = None
        self._clock: float | None = None  # when the last frame was shown

    def lost_before(self, picture: CodedPicture) -> int:
        """How many frames are missing since the last picture."""
        last, self._last = self._last, picture
        time = None if picture.time is None or math.isnan(picture.time) else picture.time
        by_time = None
        if time is not None and self._clock is not None and self.period:
            by_time = round((time - self._clock) / self.period) - 1
            by_time = by_time if 0 <= by_time <= LONGEST_GAP else None

        if last is None:
            lost = 0
        elif picture.header.is_idr or (picture.idr_index != last.idr_index and picture.leads_its_idr):
            lost = (by_time or 0) if self._steady else 0
        else:
            lost = min(self._by_count(last, picture), LONGEST_GAP)
            lost = by_time if by_time is not None and lost and self._steady else lost
        if time is None and self._clock is not None and self.period:
            time = self._clock + (lost + 1) * self.period
        self._clock = time
        return lost

    def _by_count(self, last: CodedPicture, picture: CodedPicture) -> int:
        order, before = picture.header.order, 0 if last.header.restarts else last.header.order
        if order is None or before is None:
            return picture.missing
        gap = max((order - before) % (1 << picture.header.sequence.order_bits) // self._order_step - 1, 0)
        # A long gap that ends at a low count is more likely a lost IDR picture.
        return min(gap, max(order // self._order_step, 1)) if gap > 3 else gap
