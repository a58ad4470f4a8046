"""SpEED (Bampis, Gupta, Soundararajan and Bovik 2017), as libvmaf 3.2 takes it of a chroma plane."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.maths import widest_float
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.resampling.tables import Arrays, composed, interpolation

STEP, BLOCK = 16, 5
_COARSE_TAPS, _LOCAL_TAPS = gaussian_taps(9, 3.6), gaussian_taps(3, 0.6)
_LEAST_EIGENVALUE = 1e-6
_OWN_SHARE = 0.25  # of the distorted variance in its weight: libvmaf's mode 5
_GAUSSIAN = 2 * math.pi * math.e


class Blocks(NamedTuple):
    """Each block's entropy and variance, (B, blocks); and whether each plane has too little detail, (B,)."""

    entropy: Tensor
    variance: Tensor
    is_singular: Tensor


def prescaled(size: int, factor: float) -> int:
    return int(size * factor + 0.5)


def shrinking(size: int, factor: float) -> Arrays:
    """A table that scales by `factor`, blurs, and keeps every 16th sample."""
    length, reach = prescaled(size, factor), len(_COARSE_TAPS) // 2
    index = abs(STEP * np.arange(length // STEP)[:, None] + np.arange(-reach, reach + 1))
    return composed(
        interpolation(size, length, "bilinear", False), (index, np.tile(_COARSE_TAPS, (len(index), 1)))
    )


def blocks_of(small: Tensor, noise: float) -> Blocks:
    """Of planes (B, h, w) after `shrinking`. A singular covariance is lifted just enough to be solved."""
    if small.device.type == "mps":  # it has no eigenvalues
        entropy, variance, is_singular = blocks_of(small.cpu(), noise)
        return Blocks(*[part.to(small.device) for part in (entropy.float(), variance.float(), is_singular)])
    planes = small.to(widest_float(small.device)).nan_to_num(0.0, 0.0, 0.0)  # the solvers refuse those
    height, width = (side // BLOCK * BLOCK for side in planes.shape[1:])
    local = mirror_pad(planes, 1)
    for dim in (1, 2):
        before, centre, after = (local.narrow(dim, at, planes.shape[dim]) for at in range(3))
        local = (before + after) * _LOCAL_TAPS[0] + centre * _LOCAL_TAPS[1]
    detail = (planes - local)[:, :height, :width]
    patches = detail.unfold(1, height - BLOCK + 1, 1).unfold(2, width - BLOCK + 1, 1)
    blocks, centred = (
        chosen.reshape(planes.shape[0], BLOCK**2, -1) for chosen in (patches[..., ::BLOCK, ::BLOCK], patches)
    )
    centred = centred - centred.mean(2, keepdim=True)
    covariance = centred @ centred.mT / centred.shape[2]

    # A GPU's eigenvalues wait for the host, and a CPU's cost less than a determinant for each block.
    return _solved(blocks, covariance, noise, by_eigenvalues=covariance.is_cpu)


def _solved(blocks: Tensor, covariance: Tensor, noise: float, by_eigenvalues: bool) -> Blocks:
    """A block's entropy is log₂ det 2πe(variance · covariance + noise)."""
    identity = torch.eye(BLOCK**2, dtype=covariance.dtype, device=covariance.device)
    if by_eigenvalues:
        eigenvalues = torch.linalg.eigvalsh(covariance)
        is_singular = eigenvalues[:, 0] < _LEAST_EIGENVALUE
    else:
        is_singular = torch.linalg.cholesky_ex(covariance.detach() - _LEAST_EIGENVALUE * identity).info > 0
    lift = is_singular * _LEAST_EIGENVALUE * (1 + torch.linalg.matrix_norm(covariance.detach()))
    lifted = covariance + lift.view(-1, 1, 1) * identity
    variance = (blocks * torch.linalg.solve_ex(lifted, blocks)[0]).mean(1).clamp(min=0)
    if by_eigenvalues:
        factors = variance.unsqueeze(2) * (eigenvalues + lift.unsqueeze(1)).unsqueeze(1) + noise
    else:
        spread = variance[..., None, None] * lifted.unsqueeze(1) + noise * identity
        factors = torch.linalg.cholesky_ex(spread).L.diagonal(0, -2, -1).square()
    return Blocks(torch.log2(_GAUSSIAN * factors).sum(2), variance, is_singular)


def entropy_difference(
    distorted: Blocks, reference: Blocks, noise: float, floor: float
) -> tuple[Tensor, Tensor]:
    """Each plane's score, and whether all its blocks are quiet on both sides."""
    is_quiet = torch.maximum(distorted.entropy, reference.entropy) < BLOCK**2 * math.log2(
        _GAUSSIAN * (1 + floor) * noise
    )
    mixed = torch.lerp(reference.variance, distorted.variance, _OWN_SHARE)
    change = reference.entropy * torch.log2(1 + reference.variance) - distorted.entropy * torch.log2(
        1 + mixed
    )
    return torch.where(is_quiet, 0.0, change.abs()).mean(1), is_quiet.all(1)
