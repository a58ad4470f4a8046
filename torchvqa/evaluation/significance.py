"""Whether two metrics differ, and whether one tells apart what people do."""

import math

import numpy as np
from numpy.typing import ArrayLike

from torchvqa.core.errors import InputError
from torchvqa.evaluation.arrays import Array, as_numbers

SIGNIFICANCE = 0.05
_CONFIDENCE = 0.95  # that two items differ, in Krasula, Fliegel, Le Callet and Klíma 2016
_QUERIES = 1 << 22  # at a time, since 10,000 items make 50 million pairs


def f_test(rmse: float, other_rmse: float, count: int) -> float:
    """The two-sided p that two metrics' residuals on `count` items have the same variance.

    >>> round(f_test(0.982, 0.773, 50), 3)
    0.097
    """
    from scipy.stats import f

    low, high = sorted((rmse, other_rmse))
    if low == 0:
        return float(high == 0)
    return float(min(1, 2 * f.sf((high / low) ** 2, count - 1, count - 1)))


def srocc_test(scores: ArrayLike, other_scores: ArrayLike, opinions: ArrayLike) -> float:
    """The two-sided p that two metrics have the same SROCC on these items. Both should rise with `opinions`.

    It is Williams' test on the ranks, which allows for the two metrics' own correlation. It takes the items
    as independent. Those with NaN are left out, and with fewer than four, or constant scores, p is NaN.

    >>> round(srocc_test([1, 2, 3, 4, 6, 5], [3, 1, 6, 2, 4, 5], [1, 2, 3, 4, 5, 6]), 3)
    0.128
    """
    from scipy.stats import rankdata

    table = _columns(scores=scores, other_scores=other_scores, opinions=opinions)
    if (count := table.shape[1]) < 4 or not np.ptp(table, axis=1).all():
        return math.nan
    matrix = np.corrcoef(rankdata(table, axis=1))
    return williams_test(matrix[0, 2], matrix[1, 2], matrix[0, 1], count)


def williams_test(first: float, second: float, mutual: float, count: int) -> float:
    """The two-sided p that two correlations with one variable are equal, given that of the other two."""
    from scipy.stats import t

    if abs(first - second) < 1e-12:
        return 1.0
    determinant = 1 - first**2 - second**2 - mutual**2 + 2 * first * second * mutual
    spread = 2 * (count - 1) / (count - 3) * determinant + (first + second) ** 2 / 4 * (1 - mutual) ** 3
    if spread <= 1e-15:  # one is the other's mirror image, so the test is whether it agrees at all
        statistic = first * math.sqrt((count - 2) / max(1 - first**2, 1e-15))
        return float(2 * t.sf(abs(statistic), count - 2))
    return float(2 * t.sf(abs(first - second) * math.sqrt((count - 1) * (1 + mutual) / spread), count - 3))


def krasula_aucs(
    scores: ArrayLike, opinions: ArrayLike, deviations: ArrayLike, raters: ArrayLike
) -> tuple[float, float]:
    """The areas under two ROC curves over all pairs of items: different or similar, and better or worse.

    A pair is different if a z-test on its opinions says so with a probability above 0.95. An area is NaN if
    there is no such pair, or for the first, no other. Items with NaN are left out.

    Args:
        scores: which should rise with `opinions`.
        deviations, raters: each item's standard deviation and number of ratings. One number serves for all.

    >>> krasula_aucs([10, 11, 20, 30], [1.0, 1.1, 3.0, 5.0], 0.5, 20)
    (1.0, 1.0)
    """
    from scipy.special import ndtri

    x, y, spread, count = _columns(scores=scores, opinions=opinions, deviations=deviations, raters=raters)
    if (spread < 0).any() or (count <= 0).any():
        raise InputError("a deviation cannot be below zero, and an item needs at least one rater")
    order = np.argsort(y)
    x, y, variance = x[order], y[order], (spread**2 / count)[order]
    differing, alike, least_z = [np.empty(0)], [np.empty(0)], ndtri(_CONFIDENCE)
    for at in range(1, len(x)):  # each item against those that are rated no higher
        differs = y[at] - y[:at] > least_z * np.sqrt(variance[at] + variance[:at])
        gaps = x[at] - x[:at]
        differing.append(gaps[differs])
        alike.append(np.abs(gaps[~differs]))
    better, similar = np.concatenate(differing), np.concatenate(alike)
    del differing, alike
    better.sort()
    similar.sort()
    of_direction = _area(better, -better[::-1])
    np.abs(better, out=better).sort()
    return _area(better, similar), of_direction


def _area(positives: Array, negatives: Array) -> float:
    """The chance that a positive exceeds a negative, where a tie counts half. Both are sorted."""
    if not (len(positives) and len(negatives)):
        return math.nan
    parts = [positives[start : start + _QUERIES] for start in range(0, len(positives), _QUERIES)]
    below = sum(int(negatives.searchsorted(part, side).sum()) for part in parts for side in ("left", "right"))
    return below / (2 * len(positives) * len(negatives))


def _columns(**lists: ArrayLike) -> Array:
    """A row for each, of the items that are finite in all."""
    rows = [as_numbers(values, name) for name, values in lists.items()]
    if rows[0].ndim != 1 or any(row.shape not in ((), rows[0].shape) for row in rows):
        raise InputError(f"{', '.join(lists)} must have one entry for each item")
    table = np.stack(np.broadcast_arrays(*rows))
    return table[:, np.isfinite(table).all(0)]
