"""CIELAB with CIEDE2000 (CIE 142-2001), and ICtCp with ΔE ITP (ITU-R BT.2100 and BT.2124)."""

import math

from torchvqa.backends.formulas import LOG2_E, Several, Values, at_least, exp2, square, where
from torchvqa.ops.light import PQ_C1, PQ_C3, PQ_M1, PQ_M2
from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.pu21 import power
from torchvqa.ops.spaces import from_each_rgb, series, shown_in
from torchvqa.ops.stencil.definition import declared, total

# From sRGB to XYZ, each as a share of white's.
_SRGB_TO_XYZ = (
    (0.4124564, 0.3575761, 0.1804375),
    (0.2126729, 0.7151522, 0.0721750),
    (0.0193339, 0.1191920, 0.9503041),
)
TO_SHARES_OF_WHITE = tuple(tuple(value / sum(row) for value in row) for row in _SRGB_TO_XYZ)
TO_LMS = from_each_rgb(
    [[value / 4096 for value in row] for row in ((1688, 2146, 262), (683, 2951, 462), (99, 309, 3688))],
    "bt2020",
)
_LAB_KNEE = 216 / 24389
_NO_CHROMA = 1e-12  # squared; it keeps a grey's direction finite

Direction = tuple[Values, Values]  # a hue's cosine and sine


def _lab(*shares: Values) -> Several:
    x, y, z = (
        where(share > _LAB_KNEE, power(at_least(share, _LAB_KNEE), 1 / 3), share * (841 / 108) + 4 / 29)
        for share in shares
    )
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


def _chroma(a: Values, b: Values) -> Values:
    return safe_sqrt(square(a) + square(b) + _NO_CHROMA)


def _vividness(chroma: Values) -> Values:
    """√(C⁷ / (C⁷ + 25⁷))."""
    share = at_least(chroma * (1 / 25), 1e-4)
    cubed = square(share) * share
    return cubed * safe_sqrt(share / (1 + square(cubed) * share))


def _turned(hue: Direction, by: Direction) -> Direction:
    return hue[0] * by[0] - hue[1] * by[1], hue[0] * by[1] + hue[1] * by[0]


def _cosine(hue: Direction, degrees: float) -> Values:
    """Of the hue less that angle."""
    return hue[0] * math.cos(math.radians(degrees)) + hue[1] * math.sin(math.radians(degrees))


def _ciede2000(p: Several, k: Several) -> Several:
    """k is 1 over each of kL, kC and kH. Hues are unit vectors, so their mean needs no angles."""
    stretch = 1.5 - 0.5 * _vividness((_chroma(p[1], p[2]) + _chroma(p[4], p[5])) * 0.5)
    first, second = _chroma(p[1] * stretch, p[2]), _chroma(p[4] * stretch, p[5])
    u, v = (p[1] * stretch / first, p[2] / first), (p[4] * stretch / second, p[5] / second)
    length = _chroma(u[0] + v[0], u[1] + v[1])
    hue, chroma = ((u[0] + v[0]) / length, (u[1] + v[1]) / length), (first + second) * 0.5
    # A grey has no direction, and then its chroma makes this vanish.
    apart = safe_sqrt((square(v[0] - u[0]) + square(v[1] - u[1])) * first * second)
    twice = _turned(hue, hue)
    bumps = (
        0.24 * twice[0] + 0.32 * _cosine(_turned(twice, hue), -6) - 0.2 * _cosine(_turned(twice, twice), 63)
    )
    from_grey = square((p[0] + p[3]) * 0.5 - 50)
    of_light = (p[3] - p[0]) * k[0] / (1 + 0.015 * from_grey / safe_sqrt(20 + from_grey))
    of_chroma = (second - first) * k[1] / (1 + 0.045 * chroma)
    of_hue = apart * k[2] / (1 + 0.015 * chroma * (1 - 0.17 * _cosine(hue, 30) + bumps))
    chord = 2 - 2 * _cosine(hue, 275)  # squared; the series gives its arc's square
    from_blue = chord * series(chord, (1.0, 1 / 12, 1 / 90, 1 / 560, 1 / 3150, 1 / 16632))
    angle = exp2(from_blue * (-LOG2_E / math.radians(25) ** 2)) * math.radians(60)
    rotation = angle * series(square(angle), (1.0, -1 / 6, 1 / 120, -1 / 5040, 1 / 362880))
    crossed = 2 * _vividness(chroma) * rotation * of_chroma * of_hue
    squares = square(of_light) + square(of_chroma) + square(of_hue)
    return (safe_sqrt(squares - where(u[0] * v[1] < u[1] * v[0], -crossed, crossed)),)


def _pq_signal(light: Values) -> Values:
    """Of light over 10,000 cd/m². The base of PQ's steep power is near 1, so a series gives its logarithm."""
    raised = power(at_least(light, 1e-30), PQ_M1)
    below = (1 - raised) * (1 - PQ_C1)
    z = below / (2 + raised * (2 * PQ_C3) - below)
    return exp2(z * series(square(z), (1.0, 1 / 3, 1 / 5, 1 / 7)) * (-2 * PQ_M2 * LOG2_E))


def _itp(*cones: Values) -> Several:
    long, medium, short = map(_pq_signal, cones)
    tritan, protan = (
        (long - medium) * 6610 + (short - medium) * 7003,
        (long - medium) * 17933 + (medium - short) * 543,
    )
    return (long + medium) * 360, tritan * (360 / 4096), protan * (720 / 4096)


LAB, ITP = shown_in("lab", _lab), shown_in("itp", _itp)
CIEDE2000 = declared("ciede2000", (3, 3), _ciede2000, (1.0, 1.0, 1.0))
DISTANCE = declared(
    "distance", (3, 3), lambda p, k: (safe_sqrt(total([square(p[at] - p[at + 3]) for at in range(3)])),)
)
