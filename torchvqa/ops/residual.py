"""What temporal saliency needs on a grid of blocks: vectors for intra blocks, and the flat background."""

from functools import partial
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

FILL_REACH = 2  # ΔT, in frames
GROWING_ROUNDS = 4


def fill_intra(vectors: Tensor, reach: int = FILL_REACH) -> Tensor:
    """`filled` for every frame of (N, T, h, w, 2)."""
    padded = torch.nn.functional.pad(vectors, (0,) * 6 + (reach,) * 2, value=torch.nan)
    return filled(vectors, [padded.narrow(1, at, vectors.shape[1]) for at in range(2 * reach + 1)])


def filled(vectors: Any, nearby: list[Any], library: ModuleType = torch) -> Any:
    """Vectors (..., h, w, 2) that are NaN take their mean in the frames `nearby`, else the frame's mean.

    A frame with no vector at all gets zeros. A decoding thread passes NumPy, to start no threads of torch's.
    """

    def total_and_count(fields: Any, axis: int | tuple[int, int]) -> tuple[Any, Any]:
        return known(fields).sum(axis), (~library.isnan(fields)).sum(axis, dtype=fields.dtype)

    known = partial(library.nan_to_num, nan=0.0, posinf=0.0, neginf=0.0)
    near, count = total_and_count(library.stack(nearby), 0)
    whole, in_frame = (summed[..., None, None, :] for summed in total_and_count(vectors, (-3, -2)))
    means = library.where(count > 0, near / count.clip(1), whole / in_frame.clip(1)) * (in_frame > 0)
    return library.where(library.isnan(vectors), means, known(vectors))


def grown_from_borders(flat: Tensor, rounds: int) -> Tensor:
    """The cells of `flat` (..., h, w) that such cells join to the border. A round goes both ways."""
    reached, walls = torch.zeros_like(flat, dtype=torch.uint8), ~flat
    runs = {
        dim: walls.cumsum(dim).clamp(max=flat.shape[dim] - 1) for dim in (-1, -2)
    }  # flat cells with one number lie in one run
    at_border = {dim: (run == 0) | (run == run.narrow(dim, -1, 1)) for dim, run in runs.items()}
    for _ in range(rounds):
        for dim, run in runs.items():
            seeded = torch.zeros_like(reached).scatter_reduce_(dim, run, reached, "amax")
            reached = (seeded.gather(dim, run) | at_border[dim]) & flat
    return reached > 0
