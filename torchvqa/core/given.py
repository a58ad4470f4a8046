"""What a caller can pass beside the frames: masks, error maps, saliency and motion vectors."""

from collections.abc import Collection, Mapping

import torch
from torch import Tensor

from torchvqa.core.errors import InputError
from torchvqa.ops.residual import fill_intra

_PER_CLIP = "a metric gives a score for each clip, so take their .mean(), or use as_loss(reduction=...)"
_ON_CREATION = "give it when you create the metric"
# What other packages take in a call.
_ADVICE = dict.fromkeys(("reduction", "size_average", "batch_average"), _PER_CLIP)
_ADVICE |= dict.fromkeys(("padding", "downsample", "window_size", "sigma"), _ON_CREATION)
_ADVICE |= {"normalize": "frames are in 0-1 by default; for -1 to 1, pass data_range=(-1, 1)"}


def check_given(
    given: Mapping[str, Tensor | None], accepted: Collection[str], name: str, like: Tensor, fill_reach: int
) -> dict[str, Tensor]:
    """Maps as floats (N, T, h, w) and vectors as (N, T, h, w, 2), for frames `like` (N, T, ...)."""
    checked = {}
    for role, tensor in given.items():
        if tensor is None:
            continue
        if role not in accepted:
            others = f"it takes {' and '.join(accepted)}" if accepted else "it takes frames alone"
            raise InputError(f"{name} takes no {role}; {_ADVICE.get(role, others)}")
        if role == "vectors":
            checked[role] = _filled(check_vectors(tensor, like), fill_reach)
        else:
            checked[role] = as_map(tensor, role, like)
    return checked


def as_map(tensor: Tensor, role: str, like: Tensor) -> Tensor:
    """Floats (N, T, h, w), from (h, w), (N, T, h, w) or (N, T, 1, h, w). N and T may be 1."""
    if not isinstance(tensor, Tensor):
        raise InputError(f"{role} must be a torch.Tensor, got {type(tensor).__name__}")
    batch, frames = like.shape[:2]
    maps = tensor.squeeze(2) if tensor.dim() == 5 else tensor
    if maps.dim() == 3 and 1 in (batch, frames, maps.shape[0]):  # it can mean one thing only
        maps = maps.unsqueeze(0 if batch == 1 else 1)
    maps = maps[None, None] if maps.dim() == 2 else maps
    if (
        maps.dim() != 4
        or not maps.numel()
        or maps.shape[0] not in (1, batch)
        or maps.shape[1] not in (1, frames)
    ):
        raise InputError(
            f"{role} must be (h, w), ({batch}, {frames}, h, w) or ({batch}, {frames}, 1, h, w), "
            f"got {tuple(tensor.shape)}"
        )
    dtype = torch.float64 if like.dtype == torch.float64 else torch.float32
    return maps.to(like.device, dtype).expand(batch, frames, -1, -1)


def check_vectors(tensor: Tensor, like: Tensor) -> Tensor:
    """Vectors (N, T, h, w, 2) beside the frames `like`, with no gradient."""
    fits = isinstance(tensor, Tensor) and tensor.dim() == 5 and tensor.numel() > 0
    if not fits or tensor.shape[:2] != like.shape[:2] or tensor.shape[-1] != 2:
        got = tuple(tensor.shape) if isinstance(tensor, Tensor) else type(tensor).__name__
        raise InputError(
            f"vectors must be ({like.shape[0]}, {like.shape[1]}, h, w, 2), got {got}; "
            "for a flow (N, T, 2, H, W) use .movedim(2, -1)"
        )
    return tensor.detach().to(like.device)


def _filled(vectors: Tensor, reach: int) -> Tensor:
    return fill_intra(vectors, reach) if vectors.is_floating_point() else vectors
