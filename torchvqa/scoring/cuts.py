"""Where to cut a pass into spans, and among how many workers. Costs are in frames of decoding."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

from torchvqa.media.source import Entries
from torchvqa.scoring.selection import Selection, Span

MOST_FRAMES = 1024  # of a span, unless reaching it costs more: its thumbnails wait for those before it
_LEAST_PIXELS = 60_000_000  # whose decoding takes as long as starting a span, about a fifth of a second
_PIXELS_A_FRAME = 30_000  # what handling a frame of any size costs
_IDLE_SHARE = 0.25  # of the work by which spans differ; the others' threads take up the rest
_SAMPLES = 16


class Track(NamedTuple):
    """One video's frame number for each pair that is read, and where it can be entered."""

    numbers: Sequence[int]
    entries: Entries

    @property
    def pairs(self) -> int:
        return bisect.bisect_left(self.numbers, self.entries.frames)

    def approach(self, pair: int) -> int:
        """The frames that must be decoded to reach that pair."""
        if pair >= self.pairs:
            return 0
        number, entries = self.numbers[pair], self.entries.numbers
        return number - entries[bisect.bisect_right(entries, number) - 1]

    def entries_around(self, pair: int) -> list[int]:
        """The pairs at the entries before and after that one."""
        if pair >= self.pairs:
            return []
        at = bisect.bisect_right(self.entries.numbers, self.numbers[pair])
        return [bisect.bisect_left(self.numbers, number) for number in self.entries.numbers[at - 1 : at + 1]]


class Cutter:
    """Spans begin where a chunk does, so each frame is in the very chunk that it is in without them.

    Args:
        pairs: about how many are read.
        length: of a chunk.
        cost: of measuring a pair.
    """

    def __init__(
        self, tracks: list[Track], pairs: int, selection: Selection, length: int, cost: float
    ) -> None:
        self._tracks, self._pairs, self._selection, self._work = tracks, pairs, selection, 1 + cost
        self._unit = math.lcm(length, selection.period)
        self._lead = self._in_units(selection.before)
        places = [pairs * (2 * at + 1) // (2 * _SAMPLES) for at in range(_SAMPLES)]
        self._usual_entry = sum(map(self._entry_cost, places)) / _SAMPLES

    @property
    def most_spans(self) -> int:
        """However little they gain. A long stream that cannot be sought has one."""
        is_in_reach = self._usual_entry <= MOST_FRAMES * self._work
        return -(-self._pairs // self._unit) if is_in_reach else 1

    def paying_spans(self, pixels: int) -> int:
        """The most that each do clearly more work than it takes to begin them."""
        least = max(2 * self._usual_entry, _LEAST_PIXELS / (pixels + _PIXELS_A_FRAME))
        return min(int(self._pairs * self._work / least), self.most_spans)

    def spans(self, workers: int, pixels: int) -> list[Span]:
        """Of about equal work, and a whole number for each worker where that pays."""
        rounds = min(-(-self._pairs // (workers * MOST_FRAMES)), self.paying_spans(pixels) // workers)
        starts = [0]
        for left in range(workers * max(rounds, 1), 1, -1):
            if (start := self._next_start(starts[-1], left)) < self._pairs:
                starts.append(start)
        return [self.span(start, stop) for start, stop in zip(starts, [*starts[1:], None], strict=True)]

    def span(self, start: int, stop: int | None) -> Span:
        """With its context, and at least the frame that shows whether the next span begins rightly."""
        after, period = self._selection.after, self._selection.period
        read_to = None if stop is None else max(-(-(stop + after) // period) * period, stop + 1)
        return Span(max(start - self._lead, 0), start, stop, read_to)

    def _next_start(self, start: int, left: int) -> int:
        """Near an even share of what is `left`, but rather just after a key frame than just before one."""
        entry, later = self._entry_cost(start) if start else 0, self._usual_entry * (left - 2)

        def loss(cut: int) -> float:
            span_cost = entry + (cut - start) * self._work
            whole = entry + (self._pairs - start) * self._work + self._entry_cost(cut) + later
            return self._entry_cost(cut) + _IDLE_SHARE * abs(span_cost - whole / left)

        share = ((self._pairs - start) * self._work + entry + self._usual_entry + later) / left
        frames = max(round((share - entry) / self._work), 1)
        even = start + frames
        at_keys = [
            key_frame + self._lead for track in self._tracks for key_frame in track.entries_around(even)
        ]
        near = [candidate for candidate in (even, *at_keys) if abs(candidate - even) <= frames / 3]
        return min(map(self._in_units, near), key=loss)

    def _entry_cost(self, start: int) -> float:
        first = max(start - self._lead, 0)
        return sum(track.approach(first) for track in self._tracks) / len(self._tracks) + start - first

    def _in_units(self, frames: int) -> int:
        return -(-frames // self._unit) * self._unit
