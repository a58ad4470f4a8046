"""SSIMULACRA 2.1: the colour space XYB, three maps of error, and their tuned weights (Sneyers 2023)."""

from torchvqa.backends.formulas import Several, Values, at_least, square
from torchvqa.ops.pu21 import power
from torchvqa.ops.spaces import shown_in
from torchvqa.ops.stencil.definition import declared

_ABSORBANCES = ((0.30, 0.622, 0.078), (0.23, 0.692, 0.078), (0.243422689, 0.204767444, 0.551809867))
_DARK_RESPONSE = 0.0037930732552754493
_HALF_WINDOW = (0.009414368, 0.036011115, 0.109335373, 0.212928592)
_WINDOW = (*_HALF_WINDOW, 0.264621105, *_HALF_WINDOW[::-1])  # what its recursive Gaussian comes to
_C2 = 0.0009

# For X, Y and B in turn, fine to coarse: of the 1-norms of structure, ringing and blur, then the 4-norms.
WEIGHTS = (
    (0, 7.37660671e-4, 0, 0, 7.79348168e-4, 0),
    (0, 4.37115573e-4, 0, 1.10417264, 6.62848341e-4, 1.52316328e-4),
    (0, 1.64064375e-3, 0, 1.84224555, 11.4411726, 0),
    (7.98910944e-4, 1.76816438e-4, 0, 1.8787595, 10.9490699, 0),
    (7.28934699e-4, 0.967793708, 0, 1.40034243e-4, 0.998176698, 3.19497559e-4),
    (4.55099211e-4, 0, 0, 1.36487662e-3, 0, 0),
    (0, 0, 0, 7.46689033, 0, 17.445834),
    (6.23560163e-4, 0, 0, 6.68367815, 3.7724408e-4, 1.02788994),
    (225.205153, 0, 0, 19.2132382, 1.14015246e-3, 1.23775564e-3),
    (176.393176, 0, 0, 24.43301, 0.285208026, 4.48543692e-4),
    (0, 0, 0, 34.7790634, 44.8356253, 0),
    (0, 0, 0, 0, 0, 0),
    (0, 8.68055657e-4, 0, 0, 0, 0),
    (0, 5.31319187e-4, 0, 1.65338142e-4, 0, 0),
    (0, 0, 0, 4.1791718e-4, 1.72908282e-3, 0),
    (2.08270058e-3, 0, 0, 8.82698276, 23.1924334, 0),
    (95.1080499, 0.986397803, 0.983438279, 1.2286405e-3, 171.266726, 0.980785887),
    (0, 0, 0, 5.13006459e-4, 0, 1.08540579e-4),
)


def _xyb(red: Values, green: Values, blue: Values) -> Several:
    """Each moved to lie about 0–1."""
    long, medium, short = (
        power(red * row[0] + green * row[1] + blue * row[2] + _DARK_RESPONSE, 1 / 3) for row in _ABSORBANCES
    )
    mean = (long + medium) * 0.5
    return (long - medium) * 7 + 0.42, mean + (0.01 - _DARK_RESPONSE ** (1 / 3)), short - mean + 0.55


def _signals(p: Several, k: Several) -> Several:
    """The sum and the difference, so that rounding scales with the distortion."""
    both, apart = p[0] + p[1], p[0] - p[1]
    return both, apart, square(both), square(apart)


def _errors(p: Several, k: Several) -> Several:
    """Structure, ringing and blur, and their fourth powers."""
    x, y, both, apart, both_squared, apart_squared = p
    detail, true_detail = abs(x - (both + apart) * 0.5), abs(y - (both - apart) * 0.5)
    gained, bias = (detail - true_detail) / (1 + true_detail), square(apart)
    unshared = apart_squared - bias
    structure = bias + (1 - bias) * unshared / ((both_squared - square(both) + unshared) * 0.5 + _C2)
    maps = [at_least(each, 0.0) for each in (structure, gained, -gained)]
    return *maps, *[square(square(each)) for each in maps]


LINEAR_AND_Y = shown_in("linear rgb and y", lambda *rgb: (*rgb, _xyb(*rgb)[1]))
XYB = declared("xyb", (3,), lambda p, k: _xyb(*p))
ERRORS = declared("ssimulacra", (1, 1), _errors, edge="zeros", signals=_signals, taps=_WINDOW)
