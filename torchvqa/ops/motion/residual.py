"""What temporal saliency needs on a grid of blocks: vectors for intra blocks, and the flat background."""

from functools import partial
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

FILL_REACH = 2  # ΔT, in frames
_GROWING_ROUNDS = 4


def fill_intra(vectors: Tensor) -> Tensor:
    """`filled` for every frame of (N, T, h, w, 2)."""
    padded = torch.nn.functional.pad(vectors, (0,) * 6 + (FILL_REACH,) * 2, value=torch.nan)
    return filled(vectors, [padded.narrow(1, at, vectors.shape[1]) for at in range(2 * FILL_REACH + 1)])


def filled(vectors: Any, nearby: list[Any], library: ModuleType = torch) -> Any:
    """Vectors (..., h, w, 2) that are NaN take their mean in the frames `nearby`, else the frame's mean.

    A frame with no vector at all gets zeros. A decoding thread passes NumPy, to start no threads of torch's.
    """

    def total_and_count(fields: Any, axis: int | tuple[int, int]) -> tuple[Any, Any]:
        return known(fields).sum(axis), (~library.isnan(fields)).sum(axis, dtype=fields.dtype)

    known = partial(library.nan_to_num, nan=0.0, posinf=0.0, neginf=0.0)
    near, count = total_and_count(library.stack(nearby), 0)
    whole, in_frame = (each[..., None, None, :] for each in total_and_count(vectors, (-3, -2)))
    means = library.where(count > 0, near / count.clip(1), whole / in_frame.clip(1)) * (in_frame > 0)
    return library.where(library.isnan(vectors), means, known(vectors))


def grown_from_borders(flat: Tensor) -> Tensor:
    """The cells of `flat` (..., h, w) that a path of such cells, with few turns, joins to the border."""
    reached = torch.zeros_like(flat)
    for _ in range(_GROWING_ROUNDS):
        for dim in (-1, -2):
            place = torch.arange(1, flat.shape[dim] + 1, device=flat.device).view(-1, *[1] * (-1 - dim))
            for _ in range(2):  # a sweep each way
                wall, seed = ((cells * place).cummax(dim).values for cells in (~flat, reached))
                reached, flat = (flat & (seed >= wall)).flip(dim), flat.flip(dim)
    return reached
