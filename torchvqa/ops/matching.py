"""Exhaustive and hierarchical block matching by the sum of absolute differences.

Frames are (B, H, W), and should hold whole numbers: the sums are then exact in any order, so every device
and compiler picks the same vectors. See `blocks` for the layouts.
"""

import torch
from torch import Tensor

from torchvqa.ops.block_costs import BlockCosts, Candidates
from torchvqa.ops.blocks import block_corners, spread
from torchvqa.ops.codes import Scale, scale_codes
from torchvqa.ops.ranks import upper_median
from torchvqa.ops.resample import halve

GREY_LEVELS = 1020  # holds 8-bit codes and their 2×2 means exactly
COARSEST_SIDE = 48  # the pyramid stops before its shorter side falls below this
_VECTOR_BITS = 14  # hold any vector's x or y


def quantise_luma(samples: Tensor, scale: Scale) -> Tensor:
    """Luma as whole numbers."""
    return (scale_codes(samples, scale) * GREY_LEVELS).round_().nan_to_num_(0.0, 0.0, 0.0)


def pyramid_depth(height: int, width: int, size: int) -> int:
    """How many times the hierarchical search halves a frame."""
    depth = 0
    while min(height, width) >> (depth + 1) >= max(COARSEST_SIDE, size):
        depth += 1
    return depth


def exhaustive_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """The best vector within ±radius and the frame. Ties go to the shorter, then the upper, then the left."""
    return _best(BlockCosts(current, previous, size).around(zero_vectors(current, size), radius, inside=True))


def hierarchical_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """Search ±radius on the coarsest level of a pyramid, then ±1 on each finer one."""
    pyramid = [(current, previous)]
    for _ in range(pyramid_depth(current.shape[1], current.shape[2], size)):
        pyramid.append((halve(pyramid[-1][0]).round(), halve(pyramid[-1][1]).round()))

    vectors = zero_vectors(pyramid[-1][0], size)
    for level in range(len(pyramid) - 1, 0, -1):
        costs = BlockCosts(*pyramid[level], size)
        # Coarse blocks may leave the frame, or those at its edge would mislead all their descendants.
        vectors = _best(costs.around(vectors, radius, inside=False))
        # A neighbour's vector mends the errors of the level above.
        neighbours = [vectors.roll(shift, dim) for dim in (1, 2) for shift in (-1, 1)]
        vectors = _best(costs.of([vectors, torch.zeros_like(vectors), *neighbours], inside=False))
        height, width = pyramid[level - 1][0].shape[1:]
        vectors, radius = 2 * spread(vectors, height // size, width // size, 2), 1

    costs = BlockCosts(current, previous, size)
    nearby = costs.around(keep_inside(vectors, previous, size), radius, inside=True)
    # Along a straight edge the coarse levels drift, so the frame's typical vector competes, and so does zero.
    typical = upper_median(_best(nearby).flatten(1, 2), 1)
    typical = keep_inside(typical.view(-1, 1, 1, 2).expand_as(vectors), previous, size)
    more = costs.of([typical, torch.zeros_like(typical)], inside=True)
    return _best(Candidates(*[torch.cat(pair, dim=1) for pair in zip(nearby, more, strict=True)]))


def zero_vectors(frames: Tensor, size: int) -> Tensor:
    """No motion, on the grid of `frames`."""
    count, height, width = frames.shape
    return frames.new_zeros(count, height // size, width // size, 2, dtype=torch.int64)


def keep_inside(vectors: Tensor, frames: Tensor, size: int) -> Tensor:
    """Shorten the vectors that would take their block out of the frame."""
    corners = block_corners(vectors, (size, size))
    left, top = (corners + vectors).unbind(-1)
    inside = (left.clamp(0, frames.shape[-1] - size), top.clamp(0, frames.shape[-2] - size))
    return torch.stack(inside, dim=-1) - corners


def _best(candidates: Candidates) -> Tensor:
    """The cheapest candidate of each block, as (B, rows, columns, 2)."""
    costs, x, y = candidates
    # One integer orders ties by length, y and x, and holds the vector.
    span, middle = 1 << _VECTOR_BITS, 1 << (_VECTOR_BITS - 1)
    rank = ((x * x + y * y) * span + y + middle) * span + x + middle
    winner = torch.where(costs == costs.amin(1, keepdim=True), rank, span**4).amin(1)
    return (torch.stack((winner, winner >> _VECTOR_BITS), dim=-1) & (span - 1)) - middle
