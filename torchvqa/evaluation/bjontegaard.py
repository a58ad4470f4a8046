"""The mean distance between two rate–quality curves (Bjøntegaard 2001), by PCHIP as in JVET's reports."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from torchvqa.core.errors import InputError
from torchvqa.evaluation.arrays import plain

Floats = NDArray[np.float64]
USUAL_POINTS = 4
LEAST_OVERLAP = 0.5  # the range that two curves share, over the range that they span together


class Curve(NamedTuple):
    """Points by rising rate, whose quality rises too; and the doubts about them."""

    rates: Floats
    scores: Floats
    doubts: list[str]


def bd_rate(anchor_rates: ArrayLike, anchor_scores: ArrayLike, rates: ArrayLike, scores: ArrayLike) -> float:
    """How much more rate an encoder needs than the anchor for the same score, in percent.

    Below zero, it is the better one. Rates may be in any one unit, points in any order, and scores may rise
    or fall with quality.

    >>> round(bd_rate([100, 200, 400, 800], [30, 33, 36, 39], [80, 160, 320, 640], [30, 33, 36, 39]), 6)
    -20.0

    Raises:
        InputError: a curve has fewer than two usable points, or the curves share no range.

    Warns:
        UserWarning: a curve crosses back or has fewer than four points, or the curves barely overlap.
    """
    return _of_points(True, (anchor_rates, anchor_scores), (rates, scores))


def bd_quality(
    anchor_rates: ArrayLike, anchor_scores: ArrayLike, rates: ArrayLike, scores: ArrayLike
) -> float:
    """An encoder's score less the anchor's at the same rate, in the scores' unit. See `bd_rate`."""
    return _of_points(False, (anchor_rates, anchor_scores), (rates, scores))


def _of_points(of_rate: bool, *given: tuple[ArrayLike, ArrayLike]) -> float:
    roles = "the anchor's curve", "the other curve"
    points = [_checked(role, *points) for role, points in zip(roles, given, strict=True)]
    anchor, other = (curve_of(*point, rises_with_rate(points)) for point in points)
    value, doubts = difference(anchor, other, of_rate)
    doubts[:0] = [
        f"{role} {doubt}"
        for role, curve in zip(roles, (anchor, other), strict=True)
        for doubt in curve.doubts
    ]
    if value is None:
        raise InputError("; ".join(doubts))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return value


def _checked(role: str, *values: Any) -> tuple[Floats, Floats]:
    try:
        rates, scores = (np.array([float(value) for value in plain(series)]) for series in values)
    except (TypeError, ValueError):
        raise InputError(f"{role} needs a list of rates and a list of scores, both of numbers") from None
    if len(rates) != len(scores):
        raise InputError(f"{role} has {len(rates)} rates and {len(scores)} scores")
    if not (np.isfinite(rates).all() and np.isfinite(scores).all() and (rates > 0).all()):
        raise InputError(f"{role} needs finite scores, and finite rates above 0")
    return rates, scores


def rises_with_rate(curves: Sequence[tuple[Floats, Floats]]) -> bool:
    """Whether a higher score seems better: most pairs of points on a curve say so."""
    votes = [np.sign(rates[:, None] - rates) * np.sign(scores[:, None] - scores) for rates, scores in curves]
    return bool(sum(vote.sum() for vote in votes) >= 0)


def curve_of(rates: Floats, scores: Floats, higher_is_better: bool, as_hull: bool = False) -> Curve:
    """Without points that cost no less than a better one; `as_hull`, only those on the convex hull."""
    sign, kept = 1 if higher_is_better else -1, list[tuple[float, float]]()
    points = sorted(set(zip(rates, sign * scores, strict=True)), key=lambda point: (point[0], -point[1]))
    for point in points:
        if not kept or point[1] > kept[-1][1]:
            while as_hull and len(kept) > 1 and _slope(kept[-2], kept[-1]) < _slope(kept[-1], point):
                kept.pop()
            kept.append(point)
    doubts = []
    if len(kept) < len(points) and not as_hull:
        doubts.append(
            f"crosses back: {len(points) - len(kept)} of its {len(points)} points cost more "
            "for no better a score, and were left out"
        )
    if len(kept) < USUAL_POINTS:
        doubts.append(f"has too few points: {len(kept)}, where {USUAL_POINTS} are usual and 2 are needed")
    own_rates, qualities = np.array(kept, float).reshape(-1, 2).T
    return Curve(own_rates, sign * qualities, doubts)


def _slope(first: tuple[float, float], second: tuple[float, float]) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])


def difference(
    anchor: Curve, other: Curve, of_rate: bool, scores: tuple[float, float] | None = None
) -> tuple[float | None, list[str]]:
    """BD-rate in percent or BD-quality, if there is one; and the doubts about the curves' overlap.

    It keeps to a range of `scores`, or to the anchor's rates for them.
    """
    if min(len(anchor.rates), len(other.rates)) < 2:
        return None, []
    first, second = (interpolated(curve, of_rate) for curve in (anchor, other))
    (lowest, low), (high, highest) = (sorted([first.x[end], second.x[end]]) for end in (0, -1))
    axis, name = ("scores", "BD-rate") if of_rate else ("rates", "BD-quality")
    if scores:
        reached = np.clip(scores, anchor.scores.min(), anchor.scores.max())
        lowest, highest = scores if of_rate else sorted(interpolated(anchor, True)(reached))
        low, high = max(low, lowest), min(high, highest)
    if high <= low:
        return None, [
            f"the curves share no range of {axis}{' in --range' * bool(scores)}, so there is no {name}"
        ]
    mean = (second.integrate(low, high) - first.integrate(low, high)) / (high - low)
    share = (high - low) / (highest - lowest)
    doubts = [f"the curves barely overlap: {name} covers only {share:.0%} of their {axis}"]
    if scores and of_rate:
        doubts = [f"the curves share only {low:.4g} to {high:.4g} of --range"]
    least = 1 - 1e-9 if scores and of_rate else LEAST_OVERLAP
    return float(100 * np.expm1(mean) if of_rate else mean), doubts if share < least else []


def interpolated(curve: Curve, of_rate: bool) -> Any:
    """The logarithm of the rate as a function of the score, or the other way round."""
    from scipy.interpolate import PchipInterpolator

    x, y = (curve.scores, np.log(curve.rates))[:: 1 if of_rate else -1]
    order = np.argsort(x)
    return PchipInterpolator(x[order], y[order])
