"""What one encoder's curve says by itself: its ladder of resolutions, and the rate at a target score."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torchvqa.evaluation.bjontegaard import Curve, interpolated
from torchvqa.evaluation.points import Encode


class Rung(NamedTuple):
    """An encode on a curve."""

    resolution: str
    rate: float
    score: float
    name: str


class RateAtTarget(NamedTuple):
    """`rate` is None where the curve does not reach the score. `resolution` is the first rung's that does."""

    metric: str
    source: str
    encoder: str
    score: float
    rate: float | None
    resolution: str | None


def rungs_of(curve: Curve, encodes: Sequence[Encode], metric: str) -> list[Rung]:
    """By rising rate."""
    by_point = {(encode.rate, encode.scores[metric]): encode for encode in encodes}
    found = [by_point[point] for point in zip(curve.rates, curve.scores, strict=True)]
    return [Rung(encode.resolution, encode.rate, encode.scores[metric], encode.name) for encode in found]


def rate_at(curve: Curve, rungs: Sequence[Rung], score: float) -> tuple[float | None, str | None]:
    """With its resolution. Nothing is extrapolated."""
    if not curve.scores.min() <= score <= curve.scores.max():
        return None, None
    rate = math.exp(interpolated(curve, True)(score)) if len(rungs) > 1 else rungs[0].rate
    return rate, next(rung.resolution for rung in rungs if rung.rate >= rate * (1 - 1e-9)) or None
