"""Exhaustive and hierarchical block matching by the sum of absolute differences.

Frames are (B, H, W), and should hold whole numbers: the sums are then exact in any order, so every device
and compiler picks the same vectors. See `blocks` for the layouts.
"""

import torch
from torch import Tensor

from torchvqa.ops.blocks import block_corners, gather_patches, split_blocks, spread
from torchvqa.ops.codes import Scale, scale_codes
from torchvqa.ops.fusion import fusable
from torchvqa.ops.maths import upper_median
from torchvqa.ops.resample import halve

GREY_LEVELS = 1020  # holds 8-bit codes and their 2×2 means exactly
COARSEST_SIDE = 48  # the pyramid stops before its shorter side falls below this
_VECTOR_SPAN = 1 << 14  # more than any vector's extent, for packing one into an integer


@fusable
def quantise_luma(samples: Tensor, scale: Scale) -> Tensor:
    """Luma as whole numbers."""
    return (scale_codes(samples, scale) * GREY_LEVELS).round_().nan_to_num_(0.0, 0.0, 0.0)


def pyramid_depth(height: int, width: int, size: int) -> int:
    """How many times the hierarchical search halves a frame."""
    depth = 0
    while min(height, width) >> (depth + 1) >= max(COARSEST_SIDE, size):
        depth += 1
    return depth


@fusable
def exhaustive_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """The best vector within ±radius and the frame. Ties go to the shorter, then the upper, then the left."""
    blocks, still = split_blocks(current, size), zero_vectors(current, size)
    return _best(*window_costs(blocks, previous, still, radius, inside=True)).view(still.shape)


@fusable
def hierarchical_search(current: Tensor, previous: Tensor, size: int, radius: int) -> Tensor:
    """Search ±radius on the coarsest level of a pyramid, then ±1 on each finer one."""
    pyramid = [(current, previous)]
    for _ in range(pyramid_depth(current.shape[1], current.shape[2], size)):
        pyramid.append((_stored(halve(pyramid[-1][0]).round()), _stored(halve(pyramid[-1][1]).round())))

    vectors = zero_vectors(pyramid[-1][0], size)
    for level in range(len(pyramid) - 1, 0, -1):
        current, previous = pyramid[level]
        blocks = split_blocks(current, size)
        # Coarse blocks may leave the frame, or those at its edge would mislead all their descendants.
        vectors = _best(*window_costs(blocks, previous, vectors, radius, inside=False)).view(vectors.shape)
        # A neighbour's vector mends the errors of the level above.
        neighbours = [vectors.roll(shift, dim) for dim in (1, 2) for shift in (-1, 1)]
        options = torch.stack([vectors, torch.zeros_like(vectors), *neighbours], dim=1)
        vectors = _best(*_option_costs(blocks, previous, options)).view(vectors.shape)
        height, width = pyramid[level - 1][0].shape[1:]
        vectors, radius = 2 * spread(vectors, height // size, width // size, 2), 1

    current, previous = pyramid[0]
    blocks, vectors = split_blocks(current, size), keep_inside(vectors, previous, size)
    costs, (x, y) = window_costs(blocks, previous, vectors, radius, inside=True)
    # Along a straight edge the coarse levels drift, so the frame's typical vector competes, and so does zero.
    typical = upper_median(_best(costs, (x, y)), 1)
    typical = keep_inside(typical.view(-1, 1, 1, 2).expand_as(vectors), previous, size)
    options = torch.stack([typical, torch.zeros_like(typical)], dim=1)
    more_costs, (more_x, more_y) = _option_costs(blocks, previous, options)
    candidates = torch.cat([x, more_x], dim=1), torch.cat([y, more_y], dim=1)
    return _best(torch.cat([costs, more_costs], dim=1), candidates).view(vectors.shape)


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


def window_costs(
    blocks: Tensor, previous: Tensor, centres: Tensor, radius: int, inside: bool
) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """The cost of every vector within ±radius of `centres`, in raster order, and those vectors' x and y.

    Each is (B, candidates, blocks). With `inside`, a block that leaves the frame costs infinity.
    """
    blocks, centres = _stored(blocks), _stored(centres)
    count, size, side = len(blocks), blocks.shape[1], 2 * radius + 1
    corners = block_corners(centres, (size, size))
    patches = _patches(previous, corners + centres - radius, size + 2 * radius)
    windows = patches.unfold(1, size, 1).unfold(2, size, 1).movedim(3, -1)
    if torch.compiler.is_compiling():
        costs = _cost(blocks.unsqueeze(1).unsqueeze(1), windows).flatten(1, 2)
    else:  # a row of offsets at a time bounds the temporary
        costs = torch.cat([_cost(blocks.unsqueeze(1), row) for row in windows.unbind(1)], dim=1)

    offset = torch.arange(side * side, device=blocks.device).unsqueeze(1)
    x, y = centres.reshape(count, 1, -1, 2).unbind(-1)
    x, y = x + (offset % side - radius), y + (offset // side - radius)
    if inside:
        left, top = corners.view(-1, 2).unbind(-1)
        height, width = previous.shape[1:]
        fits = (x >= -left) & (x <= width - size - left) & (y >= -top) & (y <= height - size - top)
        costs = torch.where(fits, costs, torch.inf)
    return costs, (x, y)


def _cost(blocks: Tensor, others: Tensor) -> Tensor:
    return _stored((others - blocks).abs_().sum((-3, -2)))


def _stored(values: Tensor) -> Tensor:
    """Makes a compiler write these out densely. It would else gather scattered pixels again at each use."""
    if not torch.compiler.is_compiling():
        return values
    from torch._inductor.inductor_prims import force_stride_order

    return force_stride_order(values, torch.empty(values.shape, device="meta").stride())


def _patches(planes: Tensor, corners: Tensor, size: int) -> Tensor:
    return _stored(gather_patches(planes, _stored(corners), (size, size)))


def _best(costs: Tensor, candidates: tuple[Tensor, Tensor]) -> Tensor:
    """The cheapest candidate of each block, as (B, blocks, 2)."""
    x, y = candidates
    # One integer orders ties by length, y and x, and holds the vector.
    middle = _VECTOR_SPAN // 2
    rank = ((x * x + y * y) * _VECTOR_SPAN + y + middle) * _VECTOR_SPAN + x + middle
    winner = torch.where(costs == costs.amin(1, keepdim=True), rank, _VECTOR_SPAN**4).amin(1)
    return torch.stack((winner % _VECTOR_SPAN, winner // _VECTOR_SPAN % _VECTOR_SPAN), dim=-1) - middle


def _option_costs(blocks: Tensor, previous: Tensor, options: Tensor) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """As `window_costs`, for the fields of vectors `options` (B, candidates, rows, columns, 2)."""
    count, size = len(blocks), blocks.shape[1]
    # One gather serves all options, as if they were more rows of blocks.
    corners = (block_corners(options, (size, size)) + options).flatten(1, 2)
    patches = _patches(previous, corners, size).unflatten(-1, (options.shape[1], -1))
    x, y = options.view(count, options.shape[1], -1, 2).unbind(-1)
    return _cost(_stored(blocks).unsqueeze(1), patches.movedim(3, 1)), (x, y)
