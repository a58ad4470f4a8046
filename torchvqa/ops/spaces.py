"""From coded planes to a display's light, and on to a colour space, in one stencil."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from torchvqa.backends.formulas import LOG2_E, Several, Values, at_least, at_most, log2, where
from torchvqa.ops.colour import UNMIXED, mixture_signals
from torchvqa.ops.light import PQ_C1, PQ_C3, PQ_M1, PQ_M2, PRIMARIES
from torchvqa.ops.pu21 import NO_PQ_LIGHT, NO_SIGNAL, hlg_light, power
from torchvqa.ops.stencil.definition import Stencil, declared, total

Matrix = tuple[tuple[float, ...], ...]

# The constants of the curve 'power': a knee, the slope below it, and the lift and the exponent above.
SRGB, BT1886, LINEAR = (0.04045, 1 / 12.92, 0.055, 2.4), (1e-6, 0.0, 0.0, 2.4), (1e9, 1.0, 0.0, 0.0)
_D65 = 0.3127, 0.329
_CHROMATICITIES = {  # x and y of red, green, blue and white (ITU-T H.273)
    "bt709": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *_D65),
    "bt2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *_D65),
    "p3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65),
    "dci-p3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.314, 0.351),
    "bt470bg": (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *_D65),
    "smpte170m": (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65),
}


def _to_xyz(primaries: str) -> Any:
    x, y = np.reshape(_CHROMATICITIES[primaries], (4, 2)).T
    colours = np.stack([x, y, 1 - x - y]) / y
    return colours[:, :3] * np.linalg.solve(colours[:, :3], colours[:, 3])


def from_each_rgb(matrix: Any, takes: str | None = None) -> dict[str, Matrix]:
    """A matrix that takes XYZ, or the RGB of the primaries `takes`, for the RGB of each set of primaries."""
    of_xyz = np.array(matrix) @ (np.linalg.inv(_to_xyz(takes)) if takes else np.eye(3))
    return {name: tuple(map(tuple, (of_xyz @ _to_xyz(name)).tolist())) for name in _CHROMATICITIES}


class Screen(NamedTuple):
    """Its light is `gain` · curve(signal), kept within `limits`, plus `black`; then through the `matrix`.

    `shape` holds the constants of the `curve`, which is 'power', 'pq' or 'hlg'.
    """

    curve: str = "power"
    shape: tuple[float, ...] = SRGB
    signal_limits: tuple[float, float] = (0.0, 1.0)
    gain: float = 1.0
    limits: tuple[float, float] = (-1e30, 1e30)
    black: float = 0.0
    matrix: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    def constants(self, to_rgb: tuple[float, ...]) -> tuple[float, ...]:
        """For a stencil of `shown_in`, after a `mixture` that gives R'G'B'."""
        rows = [value for row in self.matrix for value in (*row, sum(row) * self.black)]
        return *to_rgb, *self.signal_limits, self.gain, *self.limits, *rows, *self.shape


def hlg_shape(gamma: float, primaries: str) -> tuple[float, ...]:
    return *PRIMARIES[primaries], gamma - 1


def _power_curve(rgb: Several, k: Several) -> list[Values]:
    lifted = [(at_least(signal, k[0]) + k[2]) * (1 / (1 + k[2])) for signal in rgb]
    return [
        where(signal > k[0], power(base, k[3]), signal * k[1])
        for signal, base in zip(rgb, lifted, strict=True)
    ]


def _pq_curve(rgb: Several, k: Several) -> list[Values]:
    """The signal's root is near 1, so a series gives its distance from 1, and float32 keeps the digits."""
    lights = []
    for signal in rgb:
        z = log2(at_least(signal, 5e-7)) * (1 / (LOG2_E * PQ_M2))
        below = z * series(z, (1.0, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040))
        ratio = (1 - PQ_C1 + below) / (1 - PQ_C1 - below * PQ_C3)
        lights.append(power(at_least(ratio, NO_PQ_LIGHT), 1 / PQ_M1))
    return lights


def _hlg_curve(rgb: Several, k: Several) -> list[Values]:
    scene = [hlg_light(signal) for signal in rgb]
    factor = power(at_least(total([light * k[at] for at, light in enumerate(scene)]), NO_SIGNAL), k[3])
    return [light * factor for light in scene]


_CURVES = {"power": _power_curve, "pq": _pq_curve, "hlg": _hlg_curve}


def series(x: Values, coefficients: tuple[float, ...]) -> Values:
    """The polynomial, from its constant term up."""
    return coefficients[0] + x * series(x, coefficients[1:]) if coefficients[1:] else coefficients[0]


def _shown(curve: Callable[..., Any], space: Callable[..., Several], p: Several, k: Several) -> Several:
    signals = [at_most(at_least(signal, k[12]), k[13]) for signal in mixture_signals(p[0], p[1], p[2], k)]
    red, green, blue = (at_most(at_least(light * k[14], k[15]), k[16]) for light in curve(signals, k[29:]))
    return space(*mixture_signals(red, green, blue, k[17:]))


def shown_in(name: str, space: Callable[..., Several]) -> dict[str, Stencil]:
    """For each curve, the stencil of three planes that gives `space` of the light."""
    example = Screen().constants(tuple(value / 255 for value in UNMIXED))
    return {
        kind: declared(f"{kind} to {name}", (1, 1, 1), functools.partial(_shown, curve, space), example)
        for kind, curve in _CURVES.items()
    }
