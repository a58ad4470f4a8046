"""The rules for a tensor of frames: its shape, its range and its precision."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.errors import InputError
from torchvqa.ops.pixels.codes import scale_codes


def as_frames(tensor: Tensor, role: str) -> Tensor:
    """(N, T, C, H, W) from that or from stills (N, C, H, W)."""
    if not isinstance(tensor, Tensor):
        raise InputError(
            f"{role} must be a torch.Tensor or a torchvqa.Video, got {type(tensor).__name__}; "
            "use torch.from_numpy for an array and torchvqa.score for a file"
        )
    if tensor.dim() not in (4, 5) or tensor.shape[-3] not in (1, 3):
        advice = (
            "move the channels with .movedim(-1, -3)" if tensor.dim() >= 4 else "add the missing dimensions"
        )
        if tensor.dim() == 5 and tensor.shape[1] in (1, 3) and tensor.shape[-1] not in (1, 3):
            advice = "swap time and channels with .transpose(1, 2)"
        raise InputError(
            f"{role} must be (N, T, C, H, W) or (N, C, H, W) with C = 1 or 3, "
            f"got {tuple(tensor.shape)}; {advice}"
        )
    if tensor.numel() == 0:
        raise InputError(f"{role} is empty: its shape is {tuple(tensor.shape)}")
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise InputError(f"{role} is {tensor.dtype}; pass floats in 0-1 or uint8")
    return tensor if tensor.dim() == 5 else tensor.unsqueeze(1)


def unit_frames(frames: Tensor, data_range: float | None) -> Tensor:
    """Floats in 0–1. The range follows from the type and `data_range`, never from the values."""
    if frames.dtype == torch.uint8:
        return to_unit(frames, 255)
    if data_range is None and not frames.is_floating_point():
        raise InputError(f"the range of {frames.dtype} frames is unknown; pass data_range (1023 for 10 bits)")
    return to_unit(frames, data_range or 1)


def to_unit(samples: Tensor, peak: float) -> Tensor:
    """samples / peak, in float32 unless they are float64."""
    is_half = samples.dtype in (torch.float16, torch.bfloat16)
    return scale_codes(samples.to(torch.float32) if is_half else samples, (peak, 0))


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Keep autocast away from statistics."""
    return nullcontext() if device.type == "meta" else torch.autocast(device.type, enabled=False)
