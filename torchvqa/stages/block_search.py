"""Block search between consecutive frames (N, 1 + T, H, W) of whole numbers. See `ops.block_search`.

The vectors are (N · T, rows, columns, 2).
"""

from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.block_search import arps
from torchvqa.ops.block_search.definition import (
    best_nearby,
    best_of_neighbours,
    best_of_typical,
    zero_vectors,
)
from torchvqa.ops.decimation.definition import halve
from torchvqa.ops.ranks.definition import upper_median

COARSEST_SIDE = 48  # the pyramid stops before its shorter side falls below this


def exhaustive_search(frames: Tensor, size: int, radius: int) -> Tensor:
    """The best vector within ±radius and the frame."""
    current, previous = _pairs(frames)
    return best_nearby(current, previous, zero_vectors(current, size), size, radius, True, False)


def arps_search(frames: Tensor, size: int, radius: int) -> Tensor:
    """The adaptive rood pattern search."""
    return arps.arps_search(*_pairs(frames), size, radius)


def hierarchical_search(frames: Tensor, size: int, radius: int) -> Tensor:
    """Search ±radius on the coarsest level of a pyramid, then ±1 on each finer one."""
    pyramid = [_pairs(frames)]
    while min(frames.shape[2:]) // 2 >= max(COARSEST_SIDE, size):
        frames = halve(frames, UNSCALED, False).round_()
        pyramid.append(_pairs(frames))

    vectors, doubles = zero_vectors(pyramid[-1][0], size), False
    for level in pyramid[:0:-1]:
        # Coarse blocks may leave the frame, or those at its edge would mislead all their descendants.
        vectors = best_nearby(*level, vectors, size, radius, False, doubles)
        # A neighbour's vector mends the errors of the level above.
        vectors, radius, doubles = best_of_neighbours(*level, vectors, size), 1, True

    vectors = best_nearby(*pyramid[0], vectors, size, radius, True, doubles)
    # Along a straight edge the coarse levels drift, so the frame's typical vector competes, and so does zero.
    return best_of_typical(*pyramid[0], vectors, upper_median(vectors.flatten(1, 2), 1), size)


def _pairs(frames: Tensor) -> tuple[Tensor, Tensor]:
    """Each frame, and the one before it."""
    count = frames.shape[1] - 1
    return frames.narrow(1, 1, count).flatten(0, 1), frames.narrow(1, 0, count).flatten(0, 1)
