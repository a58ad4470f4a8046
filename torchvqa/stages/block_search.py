"""Exhaustive and hierarchical block search, on frames (B, H, W) of whole numbers. See `ops.matching`."""

import torch
from torch import Tensor

import torchvqa.kernels as kernels
from torchvqa.ops.motion.blocks import spread
from torchvqa.ops.motion.matching import keep_inside, zero_vectors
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
    for level in range(len(pyramid) - 1, 0, -1):
        # Coarse blocks may leave the frame, or those at its edge would mislead all their descendants.
        vectors = kernels.best_nearby(*pyramid[level], vectors, size, radius, False)
        # A neighbour's vector mends the errors of the level above.
        neighbours = [vectors.roll(shift, dim) for dim in (1, 2) for shift in (-1, 1)]
        fields = torch.stack([vectors, torch.zeros_like(vectors), *neighbours], 1)
        vectors = kernels.best_of(*pyramid[level], fields, size)
        height, width = pyramid[level - 1][0].shape[1:]
        vectors, radius = 2 * spread(vectors, height // size, width // size, 2), 1

    vectors = kernels.best_nearby(current, previous, keep_inside(vectors, previous, size), size, radius, True)
    # Along a straight edge the coarse levels drift, so the frame's typical vector competes, and so does zero.
    typical = upper_median(vectors.flatten(1, 2), 1)
    typical = keep_inside(typical.view(-1, 1, 1, 2).expand_as(vectors), previous, size)
    return kernels.best_of(
        current, previous, torch.stack([vectors, typical, torch.zeros_like(vectors)], 1), size
    )


def _halved(frames: Tensor) -> Tensor:
    return kernels.halve(frames, UNSCALED, False).round_()
