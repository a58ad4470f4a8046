"""The detail loss metric ADM2, as libvmaf computes it, on luma (B, H, W) at a scale of 255."""

import torch
from torch import Tensor

from torchvqa.ops import formulas
from torchvqa.ops.maths import constant, plane_mean, safe_power
from torchvqa.ops.pixels.codes import Scale
from torchvqa.ops.windows.mirror import mirror_pad
from torchvqa.ops.windows.wavelets import DB2, split

# Of the horizontal and vertical bands, and of the diagonal one, from fine to coarse.
SENSITIVITIES = ((0.017382, 0.005891), (0.031985, 0.014299), (0.043373, 0.024397), (0.045673, 0.031313))
_BORDER = 0.1


def border_of(side: int) -> int:
    """The samples at each end of a band's side that are not scored."""
    return int(_BORDER * side - 0.5)


def adm_level(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, straight: float, diagonal: float, gain_limit: float
) -> tuple[Tensor, Tensor, Tensor]:
    """One level's sums of cubes, and the low bands of the distorted x and of y for the next.

    The sums are (B, 2, 3): of the detail that is kept and that is offered, in each band.
    """
    (x_low, x_bands), (y_low, y_bands) = split(x, DB2, True, x_scale), split(y, DB2, True, y_scale)
    own, offered = tuple(map(_scored_region, x_bands)), tuple(map(_scored_region, y_bands))
    restored, weights = formulas.restored_details(own, offered, gain_limit), (straight, straight, diagonal)
    added = [(own[band] - restored[band]).abs() * weights[band] for band in range(3)]
    masking = _masking(added[0] + added[1] + added[2])
    visible = [(_inner(restored[band]).abs() * weights[band] - masking).clamp(min=0) for band in range(3)]
    visible += [_inner(offered[band]).abs() * weights[band] for band in range(3)]
    cubes = torch.stack([plane_mean(band**3) for band in visible], -1) * (masking.shape[1] * masking.shape[2])
    return cubes.unflatten(-1, (2, 3)), x_low, y_low


def detail_kept(cubes: list[Tensor], height: int, width: int) -> Tensor:
    """(B, 5) from each level's cubes, for frames of that size: adm2, then its ratio on each level."""
    floors = []
    for _ in cubes:
        height, width = (height + 1) // 2, (width + 1) // 2
        floors.append(((height - 2 * border_of(height)) * (width - 2 * border_of(width)) / 32) ** (1 / 3))
    norms = safe_power(torch.stack(cubes, -1), 1 / 3) + constant(floors, cubes[0])
    kept, offered = norms.sum(2).unbind(1)
    return torch.cat([kept.sum(-1, keepdim=True) / offered.sum(-1, keepdim=True), kept / offered], -1)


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
    return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] + _inner(added)) * formulas.MASKING_SHARE
