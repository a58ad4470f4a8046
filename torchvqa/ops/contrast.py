"""ColorVideoVDP's arithmetic (Mantiuk and others 2024): filters in time, a pyramid, contrast and masking.

Its four channels are sustained luminance, two of colour, and transient luminance.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.backends.formulas import Several, Values, at_least, at_most, exp2, log2
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.pu21 import power
from torchvqa.ops.resampling.definition import mapped
from torchvqa.ops.resampling.tables import Arrays
from torchvqa.ops.spaces import from_each_rgb, shown_in
from torchvqa.ops.stencil.definition import declared, lookup, total

_XYZ_TO_CONES = (  # CIE 2006
    (0.187596268556126, 0.585168649077728, -0.026384263306304),
    (-0.133397430663221, 0.405505777260049, 0.034502127690364),
    (0.000244379021663, -0.000542995890619, 0.019406849066323),
)
_CONES_TO_DKL = ((1, 1, 0), (1, -2.311130179947035, 0), (-1, -1, 50.97757132871878))  # about D65
TO_DKL = from_each_rgb(np.array(_CONES_TO_DKL) @ _XYZ_TO_CONES)
DKL = shown_in("dkl", lambda *light: light)

LUMINANCES = 32  # in a table of sensitivity
DARKEST_BACKGROUND, MOST_CONTRAST, MASKING_REACH = 0.01, 1000.0, 6
_SOFTENING = 1e-5
_FRAMES_AT_ONCE = 5
_PYRAMID_TAPS = np.array([0.05, 0.25, 0.4, 0.25, 0.05])


def _weighted_frames(p: Several, k: Several) -> Several:
    """Of the frames, with four weights each; and what was summed before, if p goes on."""
    sums = [
        total([p[3 * at + channel % 3] * k[4 * at + channel] for at in range(_FRAMES_AT_ONCE)])
        for channel in range(4)
    ]
    return tuple(total([each, *p[3 * _FRAMES_AT_ONCE + channel :][:1]]) for channel, each in enumerate(sums))


_FIRST_FRAMES, _MORE_FRAMES = (
    declared(name, (3,) * _FRAMES_AT_ONCE + more, _weighted_frames, (0.2,) * 20)
    for name, more in (("first frames", ()), ("more frames", (4,)))
)


def filtered_in_time(frames: Sequence[Tensor], taps: Sequence[float]) -> Tensor:
    """Frames (B, 3, H, W) as the four channels (B, 4, H, W). `taps` has four for each frame."""
    sums: list[Tensor] = []
    for start in range(0, len(frames), _FRAMES_AT_ONCE):
        group = frames[start : start + _FRAMES_AT_ONCE]
        spare = _FRAMES_AT_ONCE - len(group)
        k = (*taps[4 * start : 4 * (start + len(group))], *(0.0,) * 4 * spare)
        sums = [(_MORE_FRAMES if sums else _FIRST_FRAMES)(*group, *[group[0].detach()] * spare, *sums, k=k)]
    return sums[0]


def _reduction(size: int, ends_as_odd: bool) -> Arrays:
    """The edge is mirrored with its sample twice. The last output takes what lies beyond by `ends_as_odd`."""
    index = np.arange(0, size, 2)[:, None] + np.arange(-2, 3)
    weights = _PYRAMID_TAPS * (index < size)
    index = np.where(index < 0, -1 - index, index).clip(max=size - 1)
    for place, beyond in ((size - 1, 0.25), (size - 2, 0.05)) if ends_as_odd else ((size - 1, 0.05),):
        weights[-1, index[-1].tolist().index(place)] += beyond
    return index, weights


def _expansion(size: int, new_size: int) -> Arrays:
    places = np.arange(new_size)[:, None]
    weights = np.where(places % 2, (0, 0.5, 0.5), (0.1, 0.8, 0.1))
    return (places // 2 + np.arange(-1, 2)).clip(0, size - 1), weights


def reduced(planes: Tensor) -> Tensor:
    """At half size, rounded up. As in the authors' code, the number of rows decides how both sides end."""
    is_odd = planes.shape[-2] % 2 == 1
    return mapped(mapped(planes, False, _reduction, is_odd), True, _reduction, is_odd)


def expanded(planes: Tensor, size: Sequence[int]) -> Tensor:
    """Back at the `size` that they were reduced from."""
    return mapped(mapped(planes, True, _expansion, size[1]), False, _expansion, size[0])


def soft_power(value: Values, exponent: Values) -> Values:
    """Nearly the power, with a finite slope at 0."""
    return power(value + _SOFTENING, exponent) - _SOFTENING**exponent


def sensitivities(background: Values, k: Several) -> list[Values]:
    """k takes log₂ luminance to a place; then come each channel's log₂ sensitivities and their slopes."""
    place = at_most(at_least(log2(background) * k[0] + k[1], 0.0), LUMINANCES - 1.0)
    below = torch.floor(place)
    starts = range(2, 2 + 8 * LUMINANCES, 2 * LUMINANCES)
    return [
        exp2(lookup(k[at:], below) + lookup(k[at + LUMINANCES :], below) * (place - below)) for at in starts
    ]


def _contrasts(p: Several, k: Several) -> Several:
    """Of each side's level and its expanded next one: the masker, and the difference, over the threshold."""
    sides = []
    for level, blurred in ((p[:4], p[4:8]), (p[8:12], p[12:])):
        background = at_least(blurred[0], DARKEST_BACKGROUND)
        per_light = 1 / background
        sides.append(
            [at_most((a - b) * per_light, MOST_CONTRAST) for a, b in zip(level, blurred, strict=True)]
        )
    triples = list(zip(*sides, sensitivities(background, k), strict=True))
    return *[at_most(abs(x), abs(y)) * seen for x, y, seen in triples], *[
        abs(x - y) * seen for x, y, seen in triples
    ]


def squared_softly(difference: Values) -> Values:
    """`soft_power` with an exponent of 2."""
    return difference * (difference + 2 * _SOFTENING)


def _masked(p: Several, k: Several) -> Several:
    """Each channel's visible difference, squared. The maskers are the last four of p, if it has blurred ones.

    k is the maskers' gain, the difference's exponent and its limit, 4 exponents and 16 weights of masking.
    """
    maskers = [soft_power(masker * k[0], k[3 + at]) for at, masker in enumerate(p[8:] or p[:4])]
    squares = []
    for channel in range(4):
        raised = soft_power(p[4 + channel], k[1])
        masking = 1 + total([masker * k[7 + 4 * at + channel] for at, masker in enumerate(maskers)])
        squares.append(squared_softly(raised / (masking + raised * (1 / k[2]))))
    return tuple(squares)


_MASKING_EXAMPLE = (0.02, 2.2, 300.0, 1.3, 2.8, 3.6, 3.5, *(0.5,) * 16)
CONTRASTS = declared(
    "contrasts", (4,) * 4, _contrasts, (2.0, 5.0, *[at % 7 / 4 for at in range(8 * LUMINANCES)])
)
MASKED_UNBLURRED = declared("masked unblurred", (8,), _masked, _MASKING_EXAMPLE)
MASKED = declared(
    "masked",
    (8,),
    _masked,
    _MASKING_EXAMPLE,
    edge="mirror",
    signals=lambda p, k: tuple(p[:4]),
    taps=gaussian_taps(2 * MASKING_REACH + 1, 3.0),
)
