"""Block matching by the sum of absolute differences.

Frames are (B, H, W), and should hold whole numbers: the sums are then exact in any order, so every device
and kernel picks the same vectors. Ties go to the shorter, then the upper, then the left.
See `blocks` for the layouts.
"""

import torch
from torch import Tensor

from torchvqa.ops.maths import constant
from torchvqa.ops.motion.block_costs import BlockCosts, Candidates
from torchvqa.ops.motion.blocks import block_corners
from torchvqa.ops.pixels.codes import Scale, scale_codes

GREY_LEVELS = 1020  # holds 8-bit codes and their 2×2 means exactly
VECTOR_BITS = 14  # hold any vector's x or y


def whole_numbers(samples: Tensor, scale: Scale, factor: float) -> Tensor:
    """Scaled samples times `factor`, rounded. What is not finite becomes zero."""
    return (scale_codes(samples, scale) * factor).round_().nan_to_num_(0.0, 0.0, 0.0)


def best_nearby(
    current: Tensor, previous: Tensor, centres: Tensor, size: int, radius: int, inside: bool
) -> Tensor:
    """The best vector within ±radius of each block's centre, and within the frame if `inside`."""
    return _best(BlockCosts(current, previous, size).around(centres, radius, inside))


def best_of(current: Tensor, previous: Tensor, fields: Tensor, size: int) -> Tensor:
    """Each block's best vector in `fields` (B, fields, rows, columns, 2). The frame's edge repeats."""
    return _best(BlockCosts(current, previous, size).of(fields))


def zero_vectors(frames: Tensor, size: int) -> Tensor:
    """No motion, on the grid of `frames`."""
    count, height, width = frames.shape
    return frames.new_zeros(count, height // size, width // size, 2, dtype=torch.int64)


def vector_limits(vectors: Tensor, frames: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The least and the greatest vector that keep each block in the frame, (rows, columns, 2)."""
    least = block_corners(vectors, (-size, -size))
    return least, least + constant([frames.shape[-1] - size, frames.shape[-2] - size], least)


def _best(candidates: Candidates) -> Tensor:
    """The cheapest candidate of each block, as (B, rows, columns, 2)."""
    costs, x, y = candidates
    # One integer orders ties by length, y and x, and holds the vector.
    span, middle = 1 << VECTOR_BITS, 1 << (VECTOR_BITS - 1)
    rank = ((x * x + y * y) * span + y + middle) * span + x + middle
    winner = torch.where(costs == costs.amin(1, keepdim=True), rank, span**4).amin(1)
    return (torch.stack((winner, winner >> VECTOR_BITS), dim=-1) & (span - 1)) - middle
