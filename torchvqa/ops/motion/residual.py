"""What temporal saliency needs on a grid of blocks: vectors for intra blocks, and the flat background."""

import torch
from torch import Tensor

FILL_REACH = 2  # ΔT, in frames
_GROWING_ROUNDS = 4


def fill_intra(vectors: Tensor) -> Tensor:
    """Vectors (N, T, h, w, 2) that are NaN take their mean in the neighbouring frames, else the frame's mean.

    A frame with no vector at all gets zeros.
    """
    known, frames = (~vectors.isnan()).to(vectors.dtype), vectors.shape[1]
    values = vectors.nan_to_num(0.0, 0.0, 0.0)

    def nearby(field: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(field, (0,) * 6 + (FILL_REACH,) * 2)
        return torch.stack([padded.narrow(1, start, frames) for start in range(2 * FILL_REACH + 1)]).sum(0)

    count, in_frame = nearby(known), known.sum((2, 3), keepdim=True)
    typical = values.sum((2, 3), keepdim=True) / in_frame.clamp(min=1)
    filled = torch.where(count > 0, nearby(values) / count.clamp(min=1), typical)
    return torch.where(known > 0, values, filled * (in_frame > 0))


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
