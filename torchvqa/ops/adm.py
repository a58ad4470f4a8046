"""The detail loss metric ADM2, as libvmaf computes it, on luma (B, H, W) at a scale of 255."""

import math

import torch
from torch import Tensor

from torchvqa.ops.codes import UNSCALED, Scale
from torchvqa.ops.maths import plane_mean, safe_power
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.wavelets import DB2, split

# The sensitivity of the horizontal and vertical bands, and of the diagonal one, from fine to coarse.
_WEIGHTS = ((0.017382, 0.005891), (0.031985, 0.014299), (0.043373, 0.024397), (0.045673, 0.031313))
_ONE_DEGREE = math.tan(math.radians(1))
_BORDER = 0.1


def adm_bands(samples: Tensor, scale: Scale) -> list[Tensor]:
    """The horizontal, vertical and diagonal details of each of four levels, where they are scored."""
    low, bands = samples, []
    for level in range(len(_WEIGHTS)):
        low, details = split(low, DB2, repeat_end=True, scale=UNSCALED if level else scale)
        bands += [_scored_region(band) for band in details]
    return bands


def detail_kept(distorted: list[Tensor], reference: list[Tensor], gain_limit: float) -> Tensor:
    """(B, 5) from `adm_bands`: adm2, then its ratio on each level."""
    kept, offered = [], []
    for level, (straight, diagonal) in enumerate(_WEIGHTS):
        t, o = (bands[3 * level : 3 * level + 3] for bands in (distorted, reference))
        along, turned = o[0] * t[0] + o[1] * t[1], o[0] * t[1] - o[1] * t[0]
        enhanced = turned.abs() <= _ONE_DEGREE * along
        weights = (straight, straight, diagonal)
        restored = [_restored(*pair, enhanced, gain_limit) for pair in zip(t, o, strict=True)]
        added = [
            (band - part).abs() * weight for band, part, weight in zip(t, restored, weights, strict=True)
        ]
        masking = _masking(added[0] + added[1] + added[2])
        visible = [
            (_inner(part).abs() * weight - masking).clamp(min=0)
            for part, weight in zip(restored, weights, strict=True)
        ]
        kept.append(_pooled(visible))
        offered.append(
            _pooled([_inner(band).abs() * weight for band, weight in zip(o, weights, strict=True)])
        )
    numerator, denominator = torch.stack(kept, -1), torch.stack(offered, -1)
    return torch.cat(
        [numerator.sum(-1, keepdim=True) / denominator.sum(-1, keepdim=True), numerator / denominator], -1
    )


def _scored_region(band: Tensor) -> Tensor:
    """Masking reads one more sample on each side: in the band if there is one, else in its mirror."""
    height, width = band.shape[1:]
    top, left = int(_BORDER * height - 0.5), int(_BORDER * width - 0.5)
    if top and left:
        return band.narrow(1, top - 1, height - 2 * top + 2).narrow(2, left - 1, width - 2 * left + 2)
    padded = mirror_pad(band, 1, repeat_end=True)
    return padded.narrow(1, top, height - 2 * top + 2).narrow(2, left, width - 2 * left + 2)


def _inner(band: Tensor) -> Tensor:
    return band.narrow(1, 1, band.shape[1] - 2).narrow(2, 1, band.shape[2] - 2)


def _restored(distorted: Tensor, reference: Tensor, enhanced: Tensor, gain_limit: float) -> Tensor:
    """The distorted value, held between zero and the reference's, or a multiple of it where enhanced."""
    limit = reference if gain_limit == 1 else torch.where(enhanced, reference * gain_limit, reference)
    return torch.minimum(torch.maximum(distorted, limit.clamp(max=0)), limit.clamp(min=0))


def _masking(added: Tensor) -> Tensor:
    total = added
    for dim in (1, 2):
        first, second, third = (total.narrow(dim, start, total.shape[dim] - 2) for start in range(3))
        total = first + second + third
    return (total + _inner(added)) / 30


def _pooled(bands: list[Tensor]) -> Tensor:
    count = bands[0].shape[1] * bands[0].shape[2]
    cubes = torch.stack([plane_mean(band * band * band) for band in bands], -1) * count
    return (safe_power(cubes, 1 / 3) + (count / 32) ** (1 / 3)).sum(-1)
