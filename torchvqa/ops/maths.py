"""Arithmetic whose value and gradient stay finite, and which lets NaN through."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.gradients import under_torch_func
from torchvqa.ops.memo import remembered

WITHOUT_FLOAT64 = ("mps",)  # Apple's GPUs


def constant(values: Sequence[Any], like: Tensor) -> Tensor:
    """Numbers as a tensor beside `like`, uploaded once. Unlike a buffer, `model.half()` cannot round them."""
    if torch.compiler.is_compiling():  # the graph keeps them, and they may be of sizes that vary
        return torch.tensor(values, dtype=like.dtype, device=like.device)
    return remembered(_uploaded, tuple(values), like.device, like.dtype)


def _uploaded(values: tuple[Any, ...], device: torch.device, dtype: torch.dtype) -> Tensor:
    return torch.tensor(values, dtype=dtype, device="cpu").to(device)


def is_traced(values: Tensor) -> bool:
    """Whether a graph is being recorded, which should not depend on the batch size."""
    return torch.compiler.is_compiling() or isinstance(values.numel(), torch.SymInt)


def widest_float(device: torch.device) -> torch.dtype:
    """float64, where the device has it."""
    return torch.float32 if device.type in WITHOUT_FLOAT64 else torch.float64


def channels_last(images: Tensor) -> Tensor:
    """(N, C, H, W) in the layout that convolutions are quickest on, which `vmap` does not allow."""
    return images if under_torch_func() else images.contiguous(memory_format=torch.channels_last)


def safe_power(base: Tensor, exponent: float | Tensor) -> Tensor:
    """max(base, 0) ** exponent, with a zero gradient at and below zero."""
    vanishes = base <= 0
    return torch.where(vanishes, 0.0, torch.where(vanishes, 1.0, base) ** exponent)


def safe_sqrt(value: Tensor) -> Tensor:
    """√value for a value that is not negative, with a zero gradient at zero."""
    if not value.requires_grad:
        return value.sqrt()
    vanishes = value <= 0
    return torch.where(vanishes, 0.0, torch.where(vanishes, 1.0, value).sqrt())


def unit_range(values: Tensor, dims: tuple[int, ...], least_span: float = 1e-5) -> Tensor:
    """Scaled to span 0–1 over `dims`. Values that are constant but for rounding become zero."""
    low = values.amin(dims, keepdim=True)
    span = values.amax(dims, keepdim=True) - low
    return (values - low) * ((span > least_span) / span.clamp(min=least_span))


def soft_floor(value: Tensor, knee: float = 0.01) -> Tensor:
    """`value` above the knee; below it, a tail that stays positive and keeps a slope."""
    tail = knee * knee / (2 * knee - value.clamp(max=knee))
    return torch.where(value < knee, tail, value)


def weighted_sum(terms: Sequence[Tensor], weights: Sequence[float]) -> Tensor:
    """Σ weight · term."""
    total = terms[0] * weights[0]
    for term, weight in zip(terms[1:], weights[1:], strict=True):
        total = total.add_(term, alpha=weight)
    return total


def plane_mean(planes: Tensor) -> Tensor:
    """The mean over (H, W). Rows go first, so that the order of the sum does not depend on the threads."""
    return planes.mean(-1).mean(-1)
