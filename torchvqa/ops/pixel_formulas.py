"""Formulas of a pixel in up to three planes, and of its neighbours. They keep the rules of `formulas`.

A formula's *signals* take the three values and its constants `k`. If it has *terms* too, those take the
signals of the 3×3 pixels around, row by row, and give the results.
"""

from torchvqa.backends.formulas import (
    LOG2_E,
    Several,
    Values,
    at_least,
    at_most,
    exp2,
    log2,
    maximum,
    minimum,
    where,
)
from torchvqa.ops.light import (
    GAMMA,
    HLG_A,
    HLG_B,
    HLG_C,
    PQ_C1,
    PQ_C2,
    PQ_C3,
    PQ_M1,
    PQ_M2,
    PU_1,
    PU_2,
    PU_3,
    PU_4,
    PU_5,
    PU_6,
    PU_7,
    PU_BRIGHTEST,
    PU_DARKEST,
    PU_RANGE,
)
from torchvqa.ops.maths import safe_sqrt as root
from torchvqa.ops.windows.neighbourhoods import PixelFormula, declared

KNOT, LAST_KNOT = 32 / 255, 224 / 255  # of the curves to linear light
ROOT_3, PER_RADIAN = 1.7320508075688772, 0.15915494309189535
NO_COLOUR = 1e-6
NO_SIGNAL, NO_PQ_LIGHT = 1e-12, 1e-5  # far too dark to count; they keep logarithms finite, and powers normal


def mixture_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    """By a matrix of three rows, each with an offset at its end."""
    return (
        a * k[0] + b * k[1] + c * k[2] + k[3],
        a * k[4] + b * k[5] + c * k[6] + k[7],
        a * k[8] + b * k[9] + c * k[10] + k[11],
    )


def brightest_signals(cb: Values, cr: Values, unused: Values, k: Several) -> Several:
    """How far the largest of R, G and B lies above the luma. `k` is as for `mixture`."""
    return (maximum(maximum(cr * k[2], cb * k[5] + cr * k[6]), cb * k[9]),)


def opponents_signals(red: Values, green: Values, blue: Values, k: Several) -> Several:
    """`mixture` in linear light. After its matrix come eight slopes for each channel."""
    return mixture_signals(linear_light(red, k, 12), linear_light(green, k, 20), linear_light(blue, k, 28), k)


def linear_light(value: Values, k: Several, at: int) -> Values:
    return (
        rise(value, 0.0, KNOT) * k[at]
        + rise(value, KNOT, KNOT) * k[at + 1]
        + rise(value, 2 * KNOT, KNOT) * k[at + 2]
        + rise(value, 3 * KNOT, KNOT) * k[at + 3]
        + rise(value, 4 * KNOT, KNOT) * k[at + 4]
        + rise(value, 5 * KNOT, KNOT) * k[at + 5]
        + rise(value, 6 * KNOT, KNOT) * k[at + 6]
        + rise(value, LAST_KNOT, 1 - LAST_KNOT) * k[at + 7]
    )


def rise(value: Values, start: float, span: float) -> Values:
    return at_most(at_least(value - start, 0.0), span)


def sobel_signals(luma: Values, unused: Values, also_unused: Values, k: Several) -> Several:
    return (luma,)


def sobel_terms(near: Several, k: Several) -> Several:
    """The norm of the gradient."""
    falling, rising = near[8][0] - near[0][0], near[2][0] - near[6][0]
    across = falling + rising + (near[5][0] - near[3][0]) * 2
    down = falling - rising + (near[7][0] - near[1][0]) * 2
    return (root(across * across + down * down),)


def movement_signals(now: Values, before: Values, unused: Values, k: Several) -> Several:
    return now, before


def movement_terms(near: Several, k: Several) -> Several:
    """Flicker, and Reichardt's motion at 0°, 45°, 90° and 135°."""
    now, before = near[4]
    return (
        abs(now - before),
        abs(now * near[5][1] - before * near[5][0]),
        abs(now * near[2][1] - before * near[2][0]),
        abs(now * near[1][1] - before * near[1][0]),
        abs(now * near[0][1] - before * near[0][0]),
    )


def contrasts_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    """Hue, saturation, intensity, and how many of the hues k[12] and k[13] it has reached.

    The first constants are the `mixture` that gives RGB.
    """
    rgb = mixture_signals(a, b, c, k)
    red, green, blue = rise(rgb[0], 0.0, 1.0), rise(rgb[1], 0.0, 1.0), rise(rgb[2], 0.0, 1.0)
    intensity = (red + green + blue) * (1 / 3)
    saturation = (intensity - minimum(minimum(red, green), blue)) / at_least(intensity, NO_COLOUR)
    across, up = (red - green) + (red - blue), (green - blue) * ROOT_3
    hue = turns(up, where(abs(across) + abs(up) < NO_COLOUR, 1.0, across))
    return hue, saturation, intensity, where(hue < k[12], 0.0, 1.0) + where(hue < k[13], 0.0, 1.0)


def turns(up: Values, across: Values) -> Values:
    """A direction in 0–1. The arctangent is Abramowitz and Stegun's 4.4.49, within 2e-8."""
    tangent = minimum(abs(up), abs(across)) / maximum(abs(up), abs(across))
    t = tangent * tangent
    series = ((t * 0.0028662257 - 0.0161657367) * t + 0.0429096138) * t - 0.07528964
    series = (((series * t + 0.1065626393) * t - 0.1420889944) * t + 0.1999355085) * t - 0.3333314528
    turn = (series * t + 1) * tangent * PER_RADIAN
    turn = where(abs(across) < abs(up), 0.25 - turn, turn)
    turn = where(across < 0, 0.5 - turn, turn)
    return where(up < 0, 1 - turn, turn)


def contrasts_terms(near: Several, k: Several) -> Several:
    """The sum of WMBER's seven descriptors. k[14] is the weight of no saturation, or no intensity."""
    own = near[4]
    total = contrast(own, near[0]) + contrast(own, near[1]) + contrast(own, near[2]) + contrast(own, near[3])
    total = total + contrast(own, near[5]) + contrast(own, near[6]) + contrast(own, near[7])
    weight = (own[1] * (1 - k[14]) + k[14]) * (own[2] * (1 - k[14]) + k[14]) * (1 / 32)
    return ((total + contrast(own, near[8])) * weight + own[1] * own[2] * where(own[3] < 1, 2.0, 1.0),)


def contrast(own: Several, other: Several) -> Values:
    """A neighbour in a higher class of hue adds one hue contrast for each boundary between the two."""
    turn = abs(own[0] - other[0])
    of_hue = minimum(turn, 1 - turn) * at_least(other[3] - (own[3] - 1), 1.0)
    return (
        (own[1] + other[1]) * (own[2] + other[2]) * (of_hue + abs(own[1] - other[1]) + abs(own[2] - other[2]))
    )


def linear_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    """PU21 of the light, as for each transfer.

    The constants are the `mixture` that gives RGB, its shares in the luminance, the peak, and HLG's gamma.
    """
    rgb = mixture_signals(a, b, c, k)
    return (perceptual_units(luminance(rgb[0], rgb[1], rgb[2], k) * k[15]),)


def sdr_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    rgb = mixture_signals(a, b, c, k)
    return (perceptual_units(luminance(sdr_light(rgb[0]), sdr_light(rgb[1]), sdr_light(rgb[2]), k) * k[15]),)


def pq_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    rgb = mixture_signals(a, b, c, k)
    return (perceptual_units(luminance(pq_light(rgb[0]), pq_light(rgb[1]), pq_light(rgb[2]), k) * k[15]),)


def hlg_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    rgb = mixture_signals(a, b, c, k)
    scene = luminance(hlg_light(rgb[0]), hlg_light(rgb[1]), hlg_light(rgb[2]), k)
    return (perceptual_units(power(at_least(scene, NO_SIGNAL), k[16]) * k[15]),)


def luminance(red: Values, green: Values, blue: Values, k: Several) -> Values:
    return red * k[12] + green * k[13] + blue * k[14]


def sdr_light(signal: Values) -> Values:
    return power(at_most(at_least(signal, NO_SIGNAL), 1.0), GAMMA)


def pq_light(signal: Values) -> Values:
    rooted = power(at_most(at_least(signal, NO_SIGNAL), 1.0), 1 / PQ_M2)
    return power(at_least((rooted - PQ_C1) / (PQ_C2 - rooted * PQ_C3), NO_PQ_LIGHT), 1 / PQ_M1)


def hlg_light(signal: Values) -> Values:
    held = rise(signal, 0.0, 1.0)
    return where(
        held <= 0.5, held * held * (1 / 3), (exp2((held - HLG_C) * (LOG2_E / HLG_A)) + HLG_B) * (1 / 12)
    )


def perceptual_units(nits: Values) -> Values:
    """PU21, over its range."""
    raised = power(at_most(at_least(nits, PU_DARKEST), PU_BRIGHTEST), PU_4)
    return (power((raised * PU_2 + PU_1) / (raised * PU_3 + 1), PU_5) - PU_6) * (PU_7 / PU_RANGE)


def power(base: Values, exponent: Values) -> Values:
    return exp2(log2(base) * exponent)


MIXTURE = declared(PixelFormula("mixture", 3, mixture_signals, 3))
BRIGHTEST = declared(PixelFormula("brightest", 2, brightest_signals, 1))
IN_LINEAR_LIGHT = declared(PixelFormula("opponents", 3, opponents_signals, 3))
MOVEMENT = declared(PixelFormula("movement", 2, movement_signals, 2, movement_terms, 5))
SOBEL = declared(PixelFormula("sobel", 1, sobel_signals, 1, sobel_terms, 1))
CONTRASTS = declared(PixelFormula("contrasts", 3, contrasts_signals, 4, contrasts_terms, 1))
_CURVES = {"sdr": sdr_signals, "pq": pq_signals, "hlg": hlg_signals, "linear": linear_signals}
PU21 = {transfer: declared(PixelFormula(transfer, 3, curve, 1)) for transfer, curve in _CURVES.items()}
