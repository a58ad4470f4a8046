"""The rules for a tensor of frames: its shape, its range and its precision."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import scale_codes
from torchvqa.core import options
from torchvqa.core.errors import InputError

DataRange = float | tuple[float, float]
_MOST_USUAL_CHANNELS = 4


def as_called(frames: Any) -> Any:
    """What a caller may also pass: one image (C, H, W), or a list of frames (N, C, H, W) or (C, H, W)."""
    if isinstance(frames, Tensor):
        is_image = frames.dim() == 3 and frames.shape[0] in (1, 3)
        return frames.unsqueeze(0) if is_image else frames
    if not isinstance(frames, list | tuple) or not all(isinstance(frame, Tensor) for frame in frames):
        return frames
    if not frames or frames[0].dim() not in (3, 4) or any(_differ(frame, frames[0]) for frame in frames):
        got = ", ".join(
            dict.fromkeys(f"{tuple(each.shape)} {each.dtype} on {each.device}" for each in frames)
        )
        raise InputError(
            f"a list is a clip's frames, all alike and (N, C, H, W) or (C, H, W), got {got or 'none'}; "
            "call the metric on each item that differs, or stack the frames to (N, T, C, H, W)"
        )
    return torch.stack(list(frames), 1) if frames[0].dim() == 4 else torch.stack(list(frames)).unsqueeze(0)


def _differ(frame: Tensor, other: Tensor) -> bool:
    return frame.shape != other.shape or frame.dtype != other.dtype or frame.device != other.device


def as_frames(tensor: Tensor, role: str) -> Tensor:
    """(N, T, C, H, W) from that or from stills (N, C, H, W)."""
    if not isinstance(tensor, Tensor):
        raise InputError(
            f"{role} must be a torch.Tensor or a torchvqa.Video, got {type(tensor).__name__}; "
            "use torch.from_numpy for an array and torchvqa.score for a file"
        )
    if advice := _shape_advice(tuple(tensor.shape)):
        raise InputError(
            f"{role} must be (N, T, C, H, W) or (N, C, H, W), got {tuple(tensor.shape)}; {advice}"
        )
    if tensor.numel() == 0:
        raise InputError(f"{role} is empty: its shape is {tuple(tensor.shape)}")
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise InputError(f"{role} is {tensor.dtype}; pass floats in 0-1 or uint8")
    return tensor if tensor.dim() == 5 else tensor.unsqueeze(1)


def _shape_advice(shape: tuple[int, ...]) -> str:
    """Nothing, unless the shape is much likelier a mistake than frames with many channels."""
    if len(shape) == 3 and shape[-1] <= _MOST_USUAL_CHANNELS < shape[0]:
        return "move the channels with .movedim(-1, -3)"
    if len(shape) not in (4, 5):
        return "add the missing dimensions" if len(shape) < 4 else "join the leading ones with .flatten"
    if shape[-3] <= _MOST_USUAL_CHANNELS:
        return ""
    if shape[-1] <= _MOST_USUAL_CHANNELS:
        return "move the channels with .movedim(-1, -3)"
    if len(shape) == 5 and shape[1] == 3:
        return (
            "swap time and channels with .transpose(1, 2), "
            f"or pass three frames of {shape[2]} channels as stills with .flatten(0, 1)"
        )
    return ""


def check_colours(frames: Tensor) -> None:
    """Raise `InputError` unless (N, T, C, H, W) is grey or RGB."""
    if frames.shape[2] not in (1, 3):
        swap = "use .transpose(1, 2) if the input is (N, C, T, H, W), or " * (frames.shape[1] in (1, 3))
        raise InputError(
            f"frames of {frames.shape[2]} channels have no luma and no colour; {swap}pass the grey or RGB "
            "ones alone. Only psnr, ssim, ms-ssim, l1 and mse take any number, with channels='auto'"
        )


def checked_range(data_range: DataRange | None) -> DataRange | None:
    """The value of white if black is 0, else those of black and white."""
    if not isinstance(data_range, tuple | list):
        return None if data_range is None else options.positive("data_range", data_range)
    low, high = options.interval("data_range", data_range)
    return (low, high) if low else high


def range_of_call(own: DataRange | None, given: DataRange | None) -> DataRange | None:
    """A call's range goes before the metric's. That of floats in 0–1 needs no saying."""
    if given is None:
        return own
    return None if (checked := checked_range(given)) == 1 else checked


def range_ends(data_range: DataRange | None) -> tuple[float, float]:
    """The values of black and white."""
    return data_range if isinstance(data_range, tuple) else (0.0, data_range or 1.0)


def unit_frames(frames: Tensor, data_range: DataRange | None) -> Tensor:
    """Floats in 0–1. The range follows from the type and `data_range`, never from the values."""
    if frames.dtype == torch.uint8:
        return to_unit(frames, 255)
    if data_range is None and not frames.is_floating_point():
        raise InputError(f"the range of {frames.dtype} frames is unknown; pass data_range (1023 for 10 bits)")
    low, high = range_ends(data_range)
    return to_unit(frames, high - low, -low / (high - low))


def to_unit(samples: Tensor, peak: float, offset: float = 0) -> Tensor:
    """samples / peak + offset, in float32 unless they are float64."""
    is_half = samples.dtype in (torch.float16, torch.bfloat16)
    return scale_codes(samples.to(torch.float32) if is_half else samples, (peak, offset))


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Keep autocast away from statistics."""
    kind = device.type
    if kind == "meta" or not (torch.compiler.is_compiling() or torch.is_autocast_enabled(kind)):
        return nullcontext()
    return torch.autocast(kind, enabled=False)
