"""Exhaustive and hierarchical block search, on frames (B, H, W) of whole numbers. See `ops.matching`."""

import torch
from torch import Tensor

import torchvqa.kernels as kernels
from torchvqa.ops.motion.matching import vector_limits, zero_vectors
from torchvqa.ops.pixels.codes import UNSCALED
from torchvqa.ops.pooling.ranks import upper_median

COARSEST_SIDE = 48  # the pyramid stops before its shorter side falls below this


def exhaustive_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """The best vector within ±radius and the frame."""
    return kernels.best_nearby(current, previous, zero_vectors(current, size), size, radius, True)


def hierarchical_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """Search ±radius on the coarsest level of a pyramid, then ±1 on each finer one."""
    pyramid = [(current, previous)]
    while min(pyramid[-1][0].shape[1:]) // 2 >= max(COARSEST_SIDE, size):
        pyramid.append((_halved(pyramid[-1][0]), _halved(pyramid[-1][1])))

    vectors = zero_vectors(pyramid[-1][0], size)
    zero = vectors.narrow(1, 0, 1).narrow(2, 0, 1)
    for level in range(len(pyramid) - 1, 0, -1):
        # Coarse blocks may leave the frame, or those at its edge would mislead all their descendants.
        vectors = kernels.best_nearby(*pyramid[level], vectors, size, radius, False)
        # A neighbour's vector mends the errors of the level above.
        fields = torch.stack([vectors, zero.expand_as(vectors), *_neighbours(vectors)], 1)
        vectors = kernels.best_of(*pyramid[level], fields, size)
        height, width = pyramid[level - 1][0].shape[1:]
        vectors, radius = _doubled(vectors, height // size, width // size), 1

    limits = vector_limits(vectors, previous, size)
    vectors = kernels.best_nearby(current, previous, vectors.clamp(*limits), size, radius, True)
    # Along a straight edge the coarse levels drift, so the frame's typical vector competes, and so does zero.
    typical = upper_median(vectors.flatten(1, 2), 1).view(-1, 1, 1, 2).clamp(*limits)
    return kernels.best_of(
        current, previous, torch.stack([vectors, typical, zero.expand_as(vectors)], 1), size
    )


def _neighbours(vectors: Tensor) -> list[Tensor]:
    """The vectors of the blocks above, below, left and right. The grid wraps around."""
    sides = []
    for dim in (1, 2):
        wrapped = torch.cat([vectors.narrow(dim, -1, 1), vectors, vectors.narrow(dim, 0, 1)], dim)
        sides += [wrapped.narrow(dim, start, vectors.shape[dim]) for start in (0, 2)]
    return sides


def _doubled(vectors: Tensor, rows: int, columns: int) -> Tensor:
    """For frames twice as large, whose grid may have an odd last row or column. That repeats the edge."""
    repeated = 2 * vectors.unsqueeze(2).unsqueeze(4).expand(-1, -1, 2, -1, 2, -1)
    vectors = repeated.flatten(3, 4).flatten(1, 2)
    for dim, size in ((1, rows), (2, columns)):
        vectors = torch.cat([vectors, vectors.narrow(dim, -1, 1)], dim) if size % 2 else vectors
    return vectors


def _halved(frames: Tensor) -> Tensor:
    return kernels.halve(frames, UNSCALED, False).round_()
