"""Finds which reference frame each distorted frame shows, from thumbnails.

A *line* pairs frame t with frame ⌊t · ratio + offset⌋, where the ratio is that of the frame rates. A *path*
follows a line, and moves to another only on clear evidence (by Viterbi's method).
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchvqa.alignment.thumbnails import Thumbnails

Numbers = NDArray[np.int64]
Costs = NDArray[np.float32]
SAME_RATE = Fraction(1)

# Costs are natural logarithms of a squared error over the least that the frame has with any other.
_NOISE = 0.05  # added to squared errors, so that equal frames match equally
_TOLERATED = 0.15  # compression alone makes a neighbour look this much better
CHANGE = 2.0  # of an offset, or of each drop or repeat
FITTING = 0.1  # a mean cost at which the plain pairing needs no better
_FALSE_REPEAT = 4.0  # more for a repeat in which the picture changes
_BROKEN_PATTERN = 1.0  # more for keeping a frame that the rate's pattern leaves out
_LATE_DROP = 1.5  # more for a drop that follows a damaged frame
_UNMATCHED, _LEAST_OUTSIDE = 0.3, 0.3  # of a frame that lies outside the reference; and a damaged one's share
_RELATED, _RELATED_ERROR = 0.5, 25  # the most error of a true match: a share of the variance, and a floor
_DAMAGED, _LEAST_WEIGHT = 4.0, 0.05  # from this many times a good frame's error, a frame has less say
_VALLEY = 0.2  # how much worse the frames on both sides of a true match are
_CERTAIN = 0.1  # and the very next ones, for the match to be sure to a frame
_MOTION = 4.0  # variance in time that is no noise
_MOST_PHASES = 25


class Line(NamedTuple):
    """`start` is the offset, in units of one over the ratio's denominator."""

    ratio: Fraction
    start: int = 0

    def numbers(self, frames: Numbers, shifts: Numbers | int = 0) -> Numbers:
        """The reference's frames, on the lines that are `shifts` further."""
        return (frames * self.ratio.numerator + self.start + shifts) // self.ratio.denominator


class Evidence(NamedTuple):
    """The cost of each pairing, with a last column for lying outside the reference; and each frame's say."""

    costs: Costs
    weights: Costs  # 0 for a frame that resembles none


class Path(NamedTuple):
    """The reference's frame for each distorted one, which may lie outside it; and the line's shift there."""

    numbers: Numbers
    shifts: Numbers
    cost: float


def rate_ratios(distorted_fps: float | None, reference_fps: float | None) -> list[Fraction]:
    """Frames may have been kept as they were, or dropped or repeated to suit the rate."""
    ratio = Fraction((reference_fps or 1) / distorted_fps if distorted_fps and reference_fps else 1)
    ratio = ratio.limit_denominator(_MOST_PHASES)
    return [SAME_RATE, ratio] if ratio != 1 and 1 / 8 <= ratio <= 64 else [SAME_RATE]


def squared_errors(x: Thumbnails, y: Thumbnails) -> Costs:
    """Of every frame of x with every one of y."""
    centre = y.mean(0)
    return (
        torch.cdist(torch.from_numpy(x - centre), torch.from_numpy(y - centre)).square().numpy() / x.shape[1]
    )


def related_error(y: Thumbnails) -> float:
    """The most that a frame's true match can have."""
    return _RELATED * float(y[:: len(y) // 32 + 1].var()) + _RELATED_ERROR


def evidence_of(errors: Costs, most_error: float) -> Evidence:
    """A damaged frame resembles no frame well, so it has little say."""
    least = errors.min(1, keepdims=True)
    excess, is_related = np.log((errors + _NOISE) / (least + _NOISE)), least < most_error
    good = _quantile(least[is_related], 0.25) + 1 if is_related.any() else 1
    weights = np.minimum(_DAMAGED * good / (least + 1), 1).clip(_LEAST_WEIGHT) * is_related
    costs = weights * (np.maximum(excess - _TOLERATED, 0) + 0.02 * excess)
    # A frame that matches one frame far better than those on both sides is surely in the reference.
    best, last = errors.argmin(1)[:, None], errors.shape[1] - 1
    beside = np.where((best > 0) & (best < last), (best + np.array([-2, -1, 1, 2])).clip(0, last), best)
    sharpness = np.take_along_axis(costs, beside, 1).mean(1, keepdims=True).clip(max=CHANGE)
    outside = (_UNMATCHED * weights.clip(_LEAST_OUTSIDE) + sharpness * (weights == 1)) * is_related
    return Evidence(np.concatenate([costs, outside], 1, dtype=np.float32), weights[:, 0])


def along(costs: Costs, numbers: Numbers) -> Costs:
    """For each frame's row of costs, those of its `numbers`."""
    length = costs.shape[1] - 1
    return np.take_along_axis(costs, np.where((numbers >= 0) & (numbers < length), numbers, length), 1)


def best_path(x: Thumbnails, evidence: Evidence, line: Line, reach: int) -> Path:
    """Within ±`reach` frames of the line. The numbers never fall."""
    frames, phases, costs = np.arange(len(x)), line.ratio.denominator, evidence.costs
    plain = float(along(costs, line.numbers(frames)[:, None]).sum())
    if plain <= (CHANGE if phases == 1 else 0):
        return Path(line.numbers(frames), np.zeros_like(frames), plain)
    shifts = np.arange(-reach * phases, reach * phases + 1)
    numbers = line.numbers(frames[:, None], shifts)
    # Of offsets that fit equally, as in a scene that repeats, the smallest wins. A phase is no offset.
    entry = CHANGE * ((shifts < 0) | (shifts >= phases) if phases > 1 else shifts != 0) + 1e-4 * np.abs(
        shifts
    )
    # A loss is what starts damage, and a drop cannot lead out of the reference.
    drop = CHANGE + _LATE_DROP * np.roll(evidence.weights < 0.5, 1)
    drops = np.where((numbers >= 0) & (numbers < costs.shape[1] - 1), drop[:, None], np.inf)
    repeat = CHANGE + (_FALSE_REPEAT * ~_repeats(x) if line.ratio == 1 else np.full(len(x), _BROKEN_PATTERN))
    states, cost = _cheapest(along(costs, numbers), entry, drops, repeat, phases)
    return Path(np.maximum.accumulate(numbers[frames, states]), shifts[states], cost)


def is_related(x: Thumbnails, y: Thumbnails, numbers: Numbers) -> bool:
    """Whether the frames that a path pairs show the same content at about the same time."""
    sampled, other = _sample(x, y, numbers)
    if not len(sampled):
        return False
    first, second = x[sampled], y[other]
    if _quantile(np.square(first - second).mean(1), 0.5) > related_error(second):
        return False
    # A fixed camera shows the same scene at any time; then what moves must agree.
    first, second = first - first.mean(0), second - second.mean(0)
    powers = float(np.square(first).mean()), float(np.square(second).mean())
    return min(powers) < _MOTION or float((first * second).mean()) > 0.25 * np.sqrt(powers[0] * powers[1])


def is_convincing(x: Thumbnails, y: Thumbnails, numbers: Numbers) -> bool:
    """Whether a path that is not the plain one is also clearly better than those before and after it."""
    sampled, other = _sample(x, y, numbers)
    if len(sampled) < min(len(x) // 2, len(y) // 2, 8) or not is_related(x, y, numbers):
        return False

    def rise(steps: Sequence[int]) -> float:
        inside = [(step, (other + step >= 0) & (other + step < len(y))) for step in steps]
        rises = [
            (_logs(x, y, sampled[used], other[used] + step) - _logs(x, y, sampled[used], other[used])).mean()
            for step, used in inside
            if used.any()
        ]
        return float(max(rises, default=np.inf))

    return min(rise([1, 2, 4, 8, 16]), rise([-1, -2, -4, -8, -16])) > _VALLEY


def is_certain(x: Thumbnails, y: Thumbnails, numbers: Numbers, ratio: Fraction) -> bool:
    """Whether the frames of a path are clearly better than those of the nearest line on either side."""
    sampled, other = _sample(x, y, numbers)
    for step in (-1, 1):
        # A line one phase away differs next to the frames that the rate left out, or repeated.
        gaps = np.diff(numbers, prepend=numbers[0] - 1, append=numbers[-1] + 1)[sampled + (step > 0)]
        used = (
            (other + step >= 0) & (other + step < len(y)) & ((gaps > ratio // 1) | (ratio.denominator == 1))
        )
        frames, partners = sampled[used], other[used]
        if (
            used.any()
            and (_logs(x, y, frames, partners + step) - _logs(x, y, frames, partners)).mean() < _CERTAIN
        ):
            return False
    return True


def _quantile(values: Costs, share: float) -> float:
    """NumPy's own would first import its masked arrays, in the time of a hundred frames' matching."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def _logs(x: Thumbnails, y: Thumbnails, frames: Numbers, other: Numbers) -> Costs:
    return np.log(np.square(x[frames] - y[other]).mean(1) + _NOISE)


def _sample(x: Thumbnails, y: Thumbnails, numbers: Numbers) -> tuple[Numbers, Numbers]:
    """Some of the pairs that lie in both videos."""
    inside = np.flatnonzero((numbers >= 0) & (numbers < len(y)))
    inside = inside[:: len(inside) // 100 + 1]
    return inside, numbers[inside]


def _repeats(x: Thumbnails) -> NDArray[np.bool_]:
    """Which frames hardly differ from the one before."""
    changes = np.square(np.diff(x, axis=0, prepend=x[:1])).mean(1)
    padded = np.pad(changes, 4, mode="edge")
    around = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 9))[:, 6]  # the upper quartile
    return changes <= 0.3 * around + _NOISE


def _cheapest(
    costs: Costs,
    entry: NDArray[np.float64],
    drops: NDArray[np.float64],
    repeat: NDArray[np.float64],
    phases: int,
) -> tuple[Numbers, float]:
    """A repeated frame lowers the shift by up to one frame. Dropped frames raise it by any number."""
    totals = np.empty(costs.shape, np.float32)
    totals[0] = costs[0] + entry
    for frame in range(1, len(costs)):
        before = totals[frame - 1]
        dropped = np.minimum.accumulate(before) + drops[frame]
        padded = np.append(before[1:], np.full(phases, np.inf, np.float32))
        repeated = np.lib.stride_tricks.sliding_window_view(padded, phases).min(1) if phases > 1 else padded
        totals[frame] = costs[frame] + np.minimum(np.minimum(before, dropped), repeated + repeat[frame])
    states = [int(totals[-1].argmin())]
    for frame in range(len(costs) - 1, 0, -1):
        state = states[-1]
        options = totals[frame - 1, : state + phases + 1].astype(float)
        options[:state] += drops[frame, state]
        options[state + 1 :] += repeat[frame]
        states.append(state if options[state] <= options.min() + 1e-5 else int(options.argmin()))
    return np.array(states[::-1]), float(totals[-1].min())
