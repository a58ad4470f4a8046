"""The detail loss metric ADM, as libvmaf computes it, on luma (B, H, W) at a scale of 255."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import ABOUT_GREY, Draw
from torchvqa.backends.formulas import Several, Values, at_least, at_most, maximum, minimum, where
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale
from torchvqa.ops.maths import constant, plane_mean, safe_power
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.wavelets import DB2, split

# Of the horizontal and vertical bands, and of the diagonal one, from fine to coarse.
SENSITIVITIES = ((0.017382, 0.005891), (0.031985, 0.014299), (0.043373, 0.024397), (0.045673, 0.031313))
# VMAF v1's, by the viewing distance in heights and the display's lines.
_NEAR = ((0.01183, 0.004302), (0.025026, 0.011778), (0.04295, 0.023918), (0.058621, 0.035901))
BY_VIEWING = {
    (3, 1080): _NEAR,
    (1.5, 2160): _NEAR,
    (5, 1080): ((0.004212, 0.000984), (0.014809, 0.005852), (0.029642, 0.0146), (0.047464, 0.027574)),
    (3, 2160): ((0.00226, 0.000479), *_NEAR[:3]),
}
NOISE_WEIGHT = 1 / 32
_BORDER = 0.1


def border_of(side: int) -> int:
    """The samples at each end of a band's side that are not scored."""
    return int(_BORDER * side - 0.5)


def _example(draw: Draw, with_added: bool = False) -> tuple[Any, ...]:
    return *draw.pair(), ABOUT_GREY, ABOUT_GREY, *SENSITIVITIES[0], 100.0, with_added


@with_kernels(_example, samples=2, backward_on=("cpu",))
def adm_level(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, straight: float, diagonal: float, gain_limit: float,
    with_added: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """One level's sums of cubes, and the low bands of the distorted x and of y for the next.

    The sums are (B, 2, 3): of the detail that is kept and that is offered, in each band. `with_added`,
    a third row has the detail that was added, as far as the kept detail does not mask it.
    """
    (x_low, x_bands), (y_low, y_bands) = split(x, DB2, True, x_scale), split(y, DB2, True, y_scale)
    details, offered = tuple(map(_scored_region, x_bands)), tuple(map(_scored_region, y_bands))
    restored, weights = restored_details(details, offered, gain_limit), (straight, straight, diagonal)
    added = [(details[band] - restored[band]).abs() * weights[band] for band in range(3)]
    kept = [restored[band].abs() * weights[band] for band in range(3)]
    visible = [*_unmasked(kept, added), *[_inner(offered[band]).abs() * weights[band] for band in range(3)]]
    visible += _unmasked(added, kept) if with_added else []
    cubes = torch.stack([plane_mean(band**3) for band in visible], -1) * visible[0].shape[1:].numel()
    return cubes.unflatten(-1, (-1, 3)), x_low, y_low


def detail_kept(cubes: list[Tensor], height: int, width: int) -> Tensor:
    """(B, 5) from each level's cubes, for frames of that size: adm2, then its ratio on each level."""
    kept, offered = (_norms(cubes) + _floors(cubes, height, width, NOISE_WEIGHT)).unbind(1)
    return torch.cat([kept.sum(-1, keepdim=True) / offered.sum(-1, keepdim=True), kept / offered], -1)


def kept_and_added(
    cubes: list[Tensor], height: int, width: int, noise_weight: float
) -> tuple[Tensor, Tensor]:
    """dlm and aim, each (B,), from cubes `with_added`."""
    kept, offered, added = _norms(cubes).sum(-1).unbind(1)
    floor = _floors(cubes, height, width, noise_weight).sum()
    return (kept + floor) / (offered + floor), added / (offered + floor)


def _norms(cubes: list[Tensor]) -> Tensor:
    """(B, rows of the cubes, levels)."""
    return safe_power(torch.stack(cubes, -1), 1 / 3).sum(2)


def _floors(cubes: list[Tensor], height: int, width: int, noise_weight: float) -> Tensor:
    """What noise adds to the three bands of each level."""
    floors = []
    for _ in cubes:
        height, width = (height + 1) // 2, (width + 1) // 2
        floors.append(
            3 * ((height - 2 * border_of(height)) * (width - 2 * border_of(width)) * noise_weight) ** (1 / 3)
        )
    return constant(floors, cubes[0])


def _unmasked(details: list[Tensor], maskers: list[Tensor]) -> list[Tensor]:
    masking = _masking(maskers[0] + maskers[1] + maskers[2])
    return [(_inner(band) - masking).clamp(min=0) for band in details]


def _scored_region(band: Tensor) -> Tensor:
    """Masking reads one more sample on each side: in the band if there is one, else in its mirror."""
    height, width = band.shape[1:]
    top, left = border_of(height), border_of(width)
    if top and left:
        return band[:, top - 1 : height - top + 1, left - 1 : width - left + 1]
    return mirror_pad(band, 1, repeat_end=True)[:, top : height - top + 2, left : width - left + 2]


def _inner(band: Tensor) -> Tensor:
    return band[:, 1:-1, 1:-1]


def _masking(added: Tensor) -> Tensor:
    rows = added[:, :-2] + added[:, 1:-1] + added[:, 2:]
    return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] + _inner(added)) * MASKING_SHARE


ONE_DEGREE = 0.017455064928217585  # its tangent
MASKING_SHARE = 1 / 30  # of the detail added around a sample, in which the sample counts twice


def detail_gain(distorted: Several, reference: Several, gain_limit: float) -> Values:
    """`gain_limit` where ADM's first two details point the same way, and so were enhanced; else 1."""
    along = reference[0] * distorted[0] + reference[1] * distorted[1]
    enhanced = abs(reference[0] * distorted[1] - reference[1] * distorted[0]) <= along * ONE_DEGREE
    return where(enhanced, along * 0 + gain_limit, 1.0)  # of the details' own precision


def restored_details(distorted: Several, reference: Several, gain_limit: float) -> Several:
    """The three distorted details, each held between zero and the reference's times `detail_gain`."""
    gain = detail_gain(distorted, reference, gain_limit)
    return (
        held_within(distorted[0], reference[0] * gain),
        held_within(distorted[1], reference[1] * gain),
        held_within(distorted[2], reference[2] * gain),
    )


def held_within(value: Values, limit: Values) -> Values:
    """`value`, held between zero and a `limit` of either sign."""
    return minimum(maximum(value, at_most(limit, 0)), at_least(limit, 0))


def held_slopes(value: Values, limit: Values) -> Several:
    """Of `held_within`, by each of the two. They share a tie, as in torch."""
    floor, ceiling = at_most(limit, 0), at_least(limit, 0)
    raised = maximum(value, floor)
    is_above = where(floor < value, 1.0, where(floor == value, 0.5, 0.0))
    is_below = where(raised < ceiling, 1.0, where(raised == ceiling, 0.5, 0.0))
    return is_above * is_below, where(limit <= 0, is_below - is_above * is_below, 0.0) + where(
        limit < 0, 0.0, 1 - is_below
    )
