"""Block matching by the sum of absolute differences.

Frames are (B, H, W), and should hold whole numbers: the sums are then exact in any order, so every device
and kernel picks the same vectors. Ties go to the shorter, then the upper, then the left.
See `blocks` for the layouts.
"""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, scale_codes
from torchvqa.ops.block_search.costs import BlockCosts, Candidates
from torchvqa.ops.blocks import block_corners, spread
from torchvqa.ops.maths import constant

GREY_LEVELS = 1020  # holds 8-bit codes and their 2×2 means exactly
VECTOR_BITS = 14  # hold any vector's x or y
NEARBY, NEIGHBOURS, TYPICAL = range(3)  # the candidates of each search, as kernels know them


@with_kernels(lambda draw: (draw.pair()[0], TO_UNIT, GREY_LEVELS), samples=1)
def whole_numbers(samples: Tensor, scale: Scale, factor: float) -> Tensor:
    """Scaled samples times `factor`, rounded. What is not finite becomes zero."""
    return (scale_codes(samples, scale) * factor).round_().nan_to_num_(0.0, 0.0, 0.0)


def _nearby_example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    return *draw.pair(2 * size), draw.vectors(size, size), size, 1, False, False


@with_kernels(_nearby_example, samples=2)
def best_nearby(
    current: Tensor, previous: Tensor, centres: Tensor, size: int, radius: int, inside: bool, doubles: bool
) -> Tensor:
    """The best vector within ±radius of each block's centre. If `inside`, both stay within the frame.

    With `doubles`, the centres are the vectors of frames half as large.
    """
    if doubles:
        centres = 2 * spread(centres, current.shape[1] // size, current.shape[2] // size, 2)
    centres = centres.clamp(*vector_limits(centres, current, size)) if inside else centres
    return _best(BlockCosts(current, previous, size).around(centres, radius, inside))


def _moving_example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    """The picture moves, or zero would win everywhere."""
    previous, wrong = draw.pair(2 * size)[1].float(), draw.integers(0, 3, *draw.grid(size, size), 2) // 2
    return previous.roll((1, -2), (1, 2)), previous, wrong.new_tensor([2, -1]) + wrong, size


@with_kernels(_moving_example, samples=2)
def best_of_neighbours(current: Tensor, previous: Tensor, vectors: Tensor, size: int) -> Tensor:
    """The best of each block's vector, zero, and those of its four neighbours. The grid wraps around."""
    beside = [vectors.roll(step, dim) for dim in (1, 2) for step in (1, -1)]
    fields = torch.stack([vectors, torch.zeros_like(vectors), *beside], 1)
    return _best(BlockCosts(current, previous, size).of(fields))


def _typical_example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    current, previous, vectors, _ = _moving_example(draw, size)
    return current, previous, vectors, vectors.amin((1, 2)), size


@with_kernels(_typical_example, samples=2)
def best_of_typical(current: Tensor, previous: Tensor, vectors: Tensor, typical: Tensor, size: int) -> Tensor:
    """The best of each block's vector, zero, and the frame's `typical` one (B, 2) kept within the frame."""
    common = typical.view(-1, 1, 1, 2).clamp(*vector_limits(vectors, current, size))
    fields = torch.stack([vectors, torch.zeros_like(vectors), common], 1)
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
