"""Least-squares fits of the mappings. They work on scores scaled to 0–1, so scale and direction are moot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.evaluation.arrays import Array, as_labels, as_numbers
from torchvqa.evaluation.mapping import KINDS, OpinionMapping

_SLOPES = (1.0, 3.0, 8.0, 20.0, 60.0)
_STEEPEST, _FLATTEST, _FARTHEST = 1000.0, 0.01, 10.0


def least_items(kind: str) -> int:
    """The fewest items that leave a fit something to be wrong about."""
    return max(KINDS[options.one_of("mapping", kind, KINDS)] + 2, 5)


def fit_mapping(
    scores: ArrayLike, opinions: ArrayLike, kind: str = "logistic4", contents: Sequence[Any] | None = None
) -> OpinionMapping:
    """The mapping of that kind with the least squared error.

    For 'similarity', the error is that of predicting each of the `contents` from the others.

    >>> mapping = fit_mapping([20, 25, 30, 35, 40, 45], [1, 2, 3, 4, 5, 6], "cubic")
    >>> round(mapping.predict(32.5), 2)
    3.5

    Raises:
        InputError: there are too few items, or they are constant or not finite.
    """
    x, y = as_numbers(scores, "scores"), as_numbers(opinions, "opinions")
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(f"give one opinion for each score; got shapes {x.shape} and {y.shape}")
    if len(x) < least_items(kind):
        raise InputError(
            f"{len(x)} items are too few for the {kind} mapping, which needs {least_items(kind)}"
        )
    for name, values in (("scores", x), ("opinions", y)):
        if not np.isfinite(values).all():
            raise InputError(f"the {name} hold NaN or infinity; leave those items out")
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(f"the {name} are constant, so no correlation is defined")

    span, unit = (x.min(), x.max()), np.abs(y).max()
    x = (x - span[0]) / (span[1] - span[0])
    if kind == "none":
        return OpinionMapping(kind, [], span)
    if kind == "similarity":
        coefficients = [_decay(x, y, np.asarray(as_labels(contents) or range(len(x)))), *x, *y]
    elif kind == "cubic":
        coefficients = list(_monotonic_cubic(x, y / unit) * unit)
    else:
        (slope, centre), (height, *rest) = _logistic(x, y / unit, KINDS[kind] - 3)
        coefficients = [height * unit, slope, centre, *[value * unit for value in rest]]
    if not np.isfinite(coefficients).all():
        raise InputError(f"the {kind} fit failed; try another mapping")
    return OpinionMapping(kind, coefficients, span)


def _logistic(x: Array, y: Array, powers: int) -> tuple[Array, Array]:
    """Only the slope and the centre are searched: given those, the other coefficients are linear."""
    from scipy.optimize import least_squares
    from scipy.special import expit

    def solve(shape: Array) -> tuple[Array, Array]:
        curve = expit(shape[0] * (x - shape[1]))
        scale = max(curve.max(), 1e-100)
        basis = np.column_stack([curve / scale, *[x**power for power in range(powers)]])
        linear = np.linalg.lstsq(basis, y, rcond=None)[0]
        return basis @ linear - y, np.append(linear[0] / scale, linear[1:])

    fits = []
    for sign in (1, -1) if powers == 0 else (1,):  # with an offset, a negative height turns the curve
        centres = [-0.5, *np.quantile(x, [0.1, 0.3, 0.5, 0.7, 0.9]), 1.5]
        starts = [np.array([sign * slope, centre]) for slope in _SLOPES for centre in centres]
        low, high = sorted((sign * _FLATTEST, sign * _STEEPEST))
        bounds = [low, -_FARTHEST], [high, _FARTHEST]
        for start in sorted(starts, key=lambda shape: np.square(solve(shape)[0]).sum())[:3]:
            limits = {"bounds": bounds, "x_scale": [abs(start[0]), 1], "max_nfev": 100}
            fits.append(least_squares(lambda shape: solve(shape)[0], start, **limits))
    best = min(fits, key=lambda fit: fit.cost).x
    # Far out on its upper tail a curve is a small difference from 1; its mirror image keeps the digits.
    best = best * [-1, 1] if powers and best[1] < 0.5 else best
    return best, solve(best)[1]


def _monotonic_cubic(x: Array, y: Array) -> Array:
    from scipy.optimize import minimize

    basis, grid = np.vander(x, 4, increasing=True), np.linspace(0, 1, 201)
    slopes = np.column_stack([0 * grid, 1 + 0 * grid, 2 * grid, 3 * grid**2]) * (
        1 if np.cov(x, y)[0, 1] >= 0 else -1
    )
    fit = minimize(
        lambda b: (np.square(basis @ b - y).sum(), 2 * basis.T @ (basis @ b - y)),
        np.append(np.polyfit(x, y, 1)[::-1], [0, 0]),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda b: slopes @ b, "jac": lambda _: slopes},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return fit.x if (slopes @ fit.x).min() > -1e-6 else np.full(4, np.nan)


def _decay(x: Array, y: Array, contents: NDArray[Any]) -> float:
    from scipy.optimize import minimize_scalar
    from scipy.special import softmax

    contents = contents if len(set(contents)) > 1 else np.arange(len(x))
    judged = slice(None, None, -(-len(x) // 500))  # bounds the work on a large database
    distances = np.where(contents[judged, None] == contents, np.inf, np.abs(x[judged, None] - x))

    def error(log_decay: float) -> float:
        return np.square(softmax(-np.exp(log_decay) * distances, axis=1) @ y - y[judged]).sum()

    rough = min(np.arange(0.0, 11.0), key=error)
    return float(np.exp(minimize_scalar(error, bounds=(rough - 1, rough + 1), options={"xatol": 0.02}).x))
