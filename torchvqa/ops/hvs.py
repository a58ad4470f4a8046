"""The error of 8×8 blocks in the DCT, less what their contrast masks (Ponomarenko and others 2007).

The tables and the transform are Daala's, which libvmaf has.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from torchvqa.backends.formulas import Several, Values, at_least, square, where
from torchvqa.ops.maths import constant, safe_sqrt
from torchvqa.ops.stencil.definition import declared, neighbours_along, total

SIDE, _STEP = 8, 7
_MASKING = 0.3885746225901003**2  # times a sensitivity's square, a coefficient's part in masking
# For Y, Cb and Cr, the upper triangle of the symmetric table of contrast sensitivity.
_TRIANGLES = (
    (
        (1.6193873, 2.2901595, 2.0850976, 1.4836609, 1.0022751, 0.678297, 0.4662249, 0.3265092),
        (1.9432182, 2.0479307, 1.6873111, 1.2305667, 0.8689203, 0.6128099, 0.4364058),
        (1.3432902, 1.0920564, 0.8757488, 0.6708829, 0.5017319, 0.3725043),
        (0.7728198, 0.6056364, 0.4830941, 0.3804294, 0.295774), (0.4489963, 0.3528893, 0.283007, 0.2269513),
        (0.2703207, 0.2150177, 0.1740807), (0.1688695, 0.1361539), (0.1090838,),
    ),
    (
        (1.911131, 2.4607421, 1.1828418, 1.1498257, 1.0501707, 0.8980188, 0.7472539, 0.6151056),
        (1.5852931, 1.2136325, 1.3819003, 1.3310019, 1.1742855, 0.9964043, 0.8308904),
        (0.9787124, 1.0262451, 1.0314515, 0.9600604, 0.8498234, 0.7312212),
        (0.8613175, 0.8018211, 0.7514376, 0.6853985, 0.6086948), (0.6765554, 0.6055032, 0.5500201, 0.4958045),
        (0.5146745, 0.4543535, 0.4070503), (0.3892349, 0.342354), (0.2955306,),
    ),
    (
        (2.0387198, 2.6250235, 1.2618094, 1.1101979, 1.0139775, 0.8670694, 0.7215005, 0.5939065),
        (1.6911287, 1.1718057, 1.3342743, 1.2851301, 1.1338147, 0.9620641, 0.8022545),
        (0.9449819, 0.9908764, 0.9959034, 0.9269727, 0.820535, 0.7060203),
        (0.8316329, 0.7741871, 0.7255399, 0.6617768, 0.5877166), (0.6532385, 0.584635, 0.5310642, 0.4787171),
        (0.4969366, 0.4386946, 0.3930217), (0.3758203, 0.3305551), (0.2853454,),
    ),
)  # fmt: skip
# Three shears make each rotation. These are their factors, in 32768ths.
_QUARTER, _EIGHTH, _SKEWED = (-13573, 23170, -13573), (-21895, 30274, -21895), (19195, 23170, -29956)
_SIXTEENTH, _THREE_SIXTEENTHS = (3227, -6393, 3227), (9940, -18205, 9940)


def _tables(triangle: Sequence[Sequence[float]]) -> tuple[float, ...]:
    """For 64 coefficients each: the sensitivity, the part in masking, and the share of the threshold."""
    seen = [triangle[min(row, column)][abs(row - column)] for row in range(SIDE) for column in range(SIDE)]
    masking = [_MASKING * each**2 for each in seen[1:]]
    return *seen, 0.0, *masking, 0.0, *[1 / each for each in masking]


TABLES = tuple(map(_tables, _TRIANGLES))


def _dct(samples: Sequence[Values], is_rounded: bool) -> list[Values]:
    """Orthonormal, by lifting. Rounding each step, as libvmaf does, moves a good score by over 0.01 dB."""

    def half(value: Values) -> Values:  # towards zero
        return torch.floor(value * 0.5 + where(value < 0, 0.5, value * 0.0)) if is_rounded else value * 0.5

    def rotated(a: Values, b: Values, factors: Sequence[int]) -> tuple[Values, Values]:
        for factor in factors:
            shear = b * (factor / 32768)
            if is_rounded:  # halves go away from the factor's sign
                shear = torch.floor(shear + 0.5) if factor > 0 else -torch.floor(0.5 - shear)
            a, b = b, a + shear
        return b, a

    outer, inner = samples[0] - samples[7], samples[2] - samples[5]
    second, middle = samples[1] + samples[6], samples[3] + samples[4]
    ends = samples[0] - half(outer) + half(middle)
    between = half(second) - (samples[2] - half(inner))
    mean, fourth = rotated(ends, between - second, _QUARTER)
    sixth, two = rotated(ends - middle, between, _EIGHTH)
    inner, skewed = rotated(inner, samples[6] - half(second), _SKEWED)
    low, high = half(skewed) - (half(middle) - samples[4]), half(outer) - inner
    seventh, first = rotated(low, outer - high, _SIXTEENTH)
    fifth, third = rotated(skewed - low, high, _THREE_SIXTEENTHS)
    return [mean, first, two, third, fourth, fifth, sixth, seventh]


_DCTS = (
    declared("dct", (SIDE,), lambda p, k: tuple(_dct(p, False))),
    declared("dct rounded", (SIDE,), lambda p, k: tuple(_dct(p, True))),
)


def _threshold(energy: Values, in_quarters: Values, in_block: Values) -> Values:
    """Squared. The last two are sums of squared deviations, from each quarter's mean and from the block's."""
    return energy * in_quarters / at_least(in_block, 1e-12) * (16 / 15 * 63 / 64 / 32**2)


def _error(is_rounded: bool, p: Several, k: Several) -> Several:
    """The constants are one of `TABLES`, and what brings each plane to codes."""
    spectra, thresholds = [], []
    for side, plane in enumerate(p):
        block = [[sample * k[192 + side] for sample in row] for row in plane]
        columns = [_dct(column, is_rounded) for column in zip(*block, strict=True)]
        spectra.append([value for row in zip(*columns, strict=True) for value in _dct(row, is_rounded)])
        quarters = [
            [sample for row in block[top : top + 4] for sample in row[left : left + 4]]
            for top in (0, 4)
            for left in (0, 4)
        ]
        means = [total(quarter) * (1 / 16) for quarter in quarters]
        within = total(
            [square(each - mean) for part, mean in zip(quarters, means, strict=True) for each in part]
        )
        among = total([square(mean - total(means) * 0.25) for mean in means]) * 16
        energy = total([square(value) * k[64 + at] for at, value in enumerate(spectra[-1])])
        thresholds.append(_threshold(energy, within, within + among))
    hidden = safe_sqrt(at_least(*thresholds))
    errors = [abs(x - y) - hidden * k[128 + at] for at, (x, y) in enumerate(zip(*spectra, strict=True))]
    return (total([square(at_least(error, 0.0) * k[at]) for at, error in enumerate(errors)]),)


def _error_in_torch(is_rounded: bool, planes: Sequence[Tensor], k: Sequence[float]) -> Several:
    blocks = torch.stack([planes[0] * k[192], planes[1] * k[193]])
    for dim in (-1, -2):
        blocks = torch.stack(neighbours_along(blocks, dim, SIDE, _STEP, (blocks.shape[dim] - 1) // _STEP))
    seen, masking, shares = constant(k[:192], blocks).view(3, SIDE, SIDE, 1, 1, 1, 1)
    down = _DCTS[is_rounded](blocks.view(1, SIDE, SIDE, -1))
    spectra = _DCTS[is_rounded](down.view(SIDE, SIDE, -1, blocks.shape[-1])).view(blocks.shape)
    quarters = blocks.unflatten(1, (2, 4)).unflatten(0, (2, 4))
    within = (quarters - quarters.mean((1, 3), keepdim=True)).square().sum((0, 1, 2, 3))
    whole = (blocks - blocks.mean((0, 1))).square().sum((0, 1))
    hidden = safe_sqrt(_threshold((spectra.square() * masking).sum((0, 1)), within, whole).amax(0))
    errors = spectra.diff(dim=2).abs() - hidden * shares
    return ((errors.clamp(min=0) * seen).square().sum((0, 1, 2)),)


EXACT_ERROR, ROUNDED_ERROR = (
    declared(
        name,
        (1, 1),
        partial(_error, is_rounded),
        (*TABLES[0], 1.0, 1.0),
        (SIDE, SIDE),
        (_STEP, _STEP),
        in_torch=partial(_error_in_torch, is_rounded),
    )
    for name, is_rounded in (("hvs", False), ("hvs rounded", True))
)
