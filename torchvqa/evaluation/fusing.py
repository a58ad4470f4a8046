"""Fits a `Fusion`, by least squares with gains that cannot be negative. It has one optimum and no seed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from torchvqa.core.errors import InputError
from torchvqa.evaluation.arrays import Array
from torchvqa.evaluation.resampling import Groups, folds_of
from torchvqa.metrics.fusion import Curve, ramps, sum_of_curves

_PIECES = 4  # of a curve, which each hold as many items
_STIFFNESS = 1.0  # a difference between neighbouring gains costs what that error on one item does
_LEAST_GAIN = 1e-3  # of the opinions' deviation, so that a loss has a gradient everywhere
LEAST_ITEMS = 10


class Fit(NamedTuple):
    curves: list[Curve]
    offset: float


def fit_curves(scores: Array, opinions: Array, directions: Sequence[int | None]) -> Fit:
    """`scores` has a row for each part. A direction is 1 if it rises with opinions, −1, or None if unknown.

    Raises:
        InputError: a part is constant.
    """
    from scipy.linalg import block_diag
    from scipy.optimize import lsq_linear
    from scipy.stats import rankdata

    knots = [np.unique(np.quantile(own, np.linspace(0, 1, _PIECES + 1))).tolist() for own in scores]
    if min(map(len, knots)) < 2 or not np.ptp(opinions):
        raise InputError("the opinions or a part's scores are constant, so no fusion can be fitted")
    signs = [
        known or (1 if np.cov(rankdata(own), opinions)[0, 1] >= 0 else -1)
        for known, own in zip(directions, scores, strict=True)
    ]
    blocks = [
        sign * torch.stack(ramps(torch.from_numpy(own), places), 1).numpy()
        for own, places, sign in zip(scores, knots, signs, strict=True)
    ]
    basis, sizes, unit = np.hstack(blocks), [block.shape[1] for block in blocks], opinions.std()
    bends = _STIFFNESS * block_diag(*[np.diff(np.eye(size), axis=0) for size in sizes])
    wanted = np.append((opinions - opinions.mean()) / unit, np.zeros(len(bends)))
    system = np.vstack([basis - basis.mean(0), bends])
    gains = unit * lsq_linear(system, wanted, (_LEAST_GAIN, np.inf), "bvls").x
    curves = [
        Curve(places, (sign * own).tolist())
        for places, sign, own in zip(knots, signs, np.split(gains, np.cumsum(sizes)[:-1]), strict=True)
    ]
    return Fit(curves, float(opinions.mean() - basis.mean(0) @ gains))


def fit_and_hold_out(
    scores: Array, opinions: Array, directions: Sequence[int | None], groups: Groups, seed: int
) -> tuple[Fit, Array]:
    """The fit on all items, and each item's prediction by a fit without its group; NaN if it lacks a score.

    Raises:
        InputError: the items are too few, or a part is constant.
    """
    kept = np.isfinite(scores).all(0) & np.isfinite(opinions)
    x, y = scores[:, kept], opinions[kept]
    if len(y) < LEAST_ITEMS:
        raise InputError(
            f"{len(y)} items with all scores are too few for a fusion, which needs {LEAST_ITEMS}"
        )
    predicted, of_kept = np.full(len(opinions), np.nan), np.empty(len(y))
    for held in folds_of(groups[kept], seed):
        level = sum_of_curves(*fit_curves(x[:, ~held], y[~held], directions), torch.from_numpy(x)).numpy()
        # A fold's own offset falls as the held-out ratings rise, which would pass for disagreement.
        of_kept[held] = level[held] - level.mean() + y.mean()
    predicted[kept] = of_kept
    return fit_curves(x, y, directions), predicted
