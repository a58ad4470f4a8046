"""The contrasts of hue, saturation and intensity in WMBER's saliency, as a `PixelFormula`."""

from torchvqa.backends.formulas import Several, Values, at_least, maximum, minimum, where
from torchvqa.ops.colour import mixture_signals, rise
from torchvqa.ops.neighbourhoods.definition import PixelFormula, declared

ROOT_3, PER_RADIAN = 1.7320508075688772, 0.15915494309189535
NO_COLOUR = 1e-6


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
    centre = near[4]
    total = contrast(centre, near[0]) + contrast(centre, near[1])
    total = total + contrast(centre, near[2]) + contrast(centre, near[3])
    total = total + contrast(centre, near[5]) + contrast(centre, near[6]) + contrast(centre, near[7])
    weight = (centre[1] * (1 - k[14]) + k[14]) * (centre[2] * (1 - k[14]) + k[14]) * (1 / 32)
    return (
        (total + contrast(centre, near[8])) * weight + centre[1] * centre[2] * where(centre[3] < 1, 2.0, 1.0),
    )


def contrast(centre: Several, other: Several) -> Values:
    """A neighbour in a higher class of hue adds one hue contrast for each boundary between the two."""
    turn = abs(centre[0] - other[0])
    of_hue = minimum(turn, 1 - turn) * at_least(other[3] - (centre[3] - 1), 1.0)
    differences = of_hue + abs(centre[1] - other[1]) + abs(centre[2] - other[2])
    return (centre[1] + other[1]) * (centre[2] + other[2]) * differences


CONTRASTS = declared(PixelFormula("contrasts", 3, contrasts_signals, 4, contrasts_terms, 1))
