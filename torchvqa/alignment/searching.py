"""Matches whole videos: finds one anywhere in the other, then follows it a window at a time."""

import tempfile
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from torchvqa.alignment import matching
from torchvqa.alignment.ranges import relate
from torchvqa.alignment.thumbnails import Thumbnails

_WINDOW, _LOOK_AHEAD = 400, 100  # frames that are settled at once, and those after them that have a say
_REACH, _MOST_STATES = 300, 3000  # the longest run of dropped frames
_ANCHORS = 128  # frames that are compared with the whole reference
_BLOCK = 4096


class Match(NamedTuple):
    """A path through the whole video, the ratio of its lines, and the frames that resemble none."""

    numbers: matching.Numbers
    ratio: Fraction
    strangers: matching.Numbers
    cost: float
    is_certain: bool = True

    def paired(self, length: int) -> int:
        """How many frames of a reference of that length are shown."""
        return len(np.unique(self.numbers[(self.numbers >= 0) & (self.numbers < length)]))


def on_disk(chunks: Iterable[Thumbnails]) -> Thumbnails:
    """All frames' thumbnails, which for a film would fill a gigabyte."""
    with tempfile.TemporaryFile() as file:
        for chunk in chunks:
            file.write(chunk.tobytes())
        file.flush()
        return np.asarray(np.memmap(file, np.float32, "r")).reshape(-1, chunk.shape[1])


def search(x: Thumbnails, y: Thumbnails, ratios: Sequence[Fraction]) -> Match | None:
    """None if no match is convincing. The two may differ in range."""
    count = min(len(x), _ANCHORS * -(-len(x) // len(y)))
    anchors = np.unique(np.linspace(0, len(x) - 1, count).round().astype(np.int64))
    tried = {relation: _errors(relate(x[anchors], relation), y) for relation in (0, 1, -1)}
    relation = min(tried, key=lambda key: np.quantile(tried[key].min(1), 0.25) * (2 if key else 1))
    most_error = matching.related_error(y)
    costs = matching.evidence_of(tried[relation], most_error).costs
    shown = (
        on_disk(relate(x[at : at + _BLOCK], relation) for at in range(0, len(x), _BLOCK)) if relation else x
    )

    def cost_of(numbers: matching.Numbers, changes: int) -> float:
        return (
            float(matching.along(costs, numbers[anchors, None]).sum()) * len(x) / len(anchors)
            + matching.CHANGE * changes
        )

    # The lengths tell a change of rate from one of speed, if the pictures do not.
    likely = next(
        (ratio for ratio in reversed(ratios) if abs(len(x) * ratio - len(y)) <= 2 * ratio + len(y) / 50),
        matching.SAME_RATE,
    )
    found = []
    for ratio in ratios:
        early = anchors < _WINDOW
        starts = {0, _best_start(costs, anchors, ratio), _best_start(costs[early], anchors[early], ratio)}
        reach = min(_REACH, _MOST_STATES // (2 * ratio.denominator))
        for start in sorted(starts, key=abs):
            if not start or abs(start) > reach // 2:
                numbers, changes, strangers = _follow(
                    shown, y, matching.Line(ratio, start * ratio.denominator), reach, most_error
                )
                cost = cost_of(numbers, changes + bool(start) + (ratio != likely))
                found.append(Match(numbers, ratio, strangers, cost))
    best, frames = min(found, key=lambda match: match.cost), np.arange(len(x))
    if not np.array_equal(best.numbers, frames) and matching.is_convincing(shown, y, best.numbers):
        return best._replace(is_certain=matching.is_certain(shown, y, best.numbers, best.ratio))
    plain = matching.Line(matching.SAME_RATE if np.array_equal(best.numbers, frames) else likely)
    numbers = plain.numbers(frames)
    is_plain = np.array_equal(best.numbers, numbers) or cost_of(numbers, 0) < matching.FITTING * len(x)
    if not is_plain or not matching.is_related(shown, y, numbers):
        return None
    return best._replace(numbers=numbers, ratio=plain.ratio, is_certain=plain.ratio == 1 == likely)


def _errors(x: Thumbnails, y: Thumbnails) -> matching.Costs:
    return np.concatenate(
        [matching.squared_errors(x, y[at : at + _BLOCK]) for at in range(0, len(y), _BLOCK)], 1
    )


def _best_start(costs: matching.Costs, anchors: matching.Numbers, ratio: Fraction) -> int:
    """The offset, in frames, of the line that suits these frames best."""
    places, length = matching.Line(ratio).numbers(anchors), costs.shape[1] - 1
    gains = np.zeros(length + places[-1])
    for row, place in zip(costs, places[-1] - places, strict=True):
        gains[place : place + length] += row[-1] - row[:-1]
    return int(gains.argmax() - places[-1])


def _follow(
    x: Thumbnails, y: Thumbnails, line: matching.Line, reach: int, most_error: float
) -> tuple[matching.Numbers, int, matching.Numbers]:
    """The path's numbers, how often it changes its line, and the frames in it that resemble none nearby."""
    numbers, strangers, changes, phases = [], [], 0, line.ratio.denominator
    for first in range(0, len(x), _WINDOW):
        window = x[first : first + _WINDOW + _LOOK_AHEAD]
        ends = line.numbers(np.array([0, len(window)]))
        low = int(np.clip(ends[0] - reach, 0, len(y) - 1))
        evidence = matching.evidence_of(
            matching.squared_errors(window, y[low : max(ends[1] + reach + 1, low + 1)]), most_error
        )
        path = matching.best_path(
            window, evidence, matching.Line(line.ratio, line.start - low * phases), reach
        )
        shifts, found = path.shifts[:_WINDOW], path.numbers[:_WINDOW] + low
        numbers.append(found)
        strangers.append(
            first + np.flatnonzero((evidence.weights[:_WINDOW] == 0) & (found >= 0) & (found < len(y)))
        )
        changes += int(np.count_nonzero(np.diff(shifts))) + (not 0 <= shifts[0] < phases)
        line = matching.Line(line.ratio, line.start + _WINDOW * line.ratio.numerator + int(shifts[-1]))
    return np.maximum.accumulate(np.concatenate(numbers)), int(changes), np.concatenate(strangers)
