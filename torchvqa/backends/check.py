"""Holds a kernel to its definition in float64, on a small input."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.errors import KernelUnavailableError
from torchvqa.backends.gradients import Keeping, as_backward_kernel, listed

# Shares of the true result's norm. Sound kernels stay under a twentieth of them.
_TOLERANCE, _GRADIENT_TOLERANCE = 3e-5, 3e-4


def check(
    name: str,
    kernel: Callable[..., Any],
    definition: Callable[..., Any],
    arguments: Sequence[Any],
    samples: int,
    keeping: Callable[..., Keeping] | None = None,
) -> float:
    """The kernel's relative error. Raises `KernelUnavailableError` if that is too large.

    The first `samples` arguments hold pixels. A `name` that ends in '_backward' is of a gradient, which is
    checked once more on what its `keeping` kernel prepares.
    """
    exact = [argument.double() if place < samples else argument for place, argument in enumerate(arguments)]
    with torch.no_grad(), torch.autocast(arguments[0].device.type, enabled=False):
        expected = listed(definition(*exact))
        sides = [side for side in range(samples) if arguments[side].is_floating_point()]
        if name.endswith("_backward"):
            upstream, true_gradient = upstream_for(expected), as_backward_kernel(definition)
            found = [kernel(side, upstream, *arguments) for side in sides]
            expected = [
                true_gradient(side, [gradient.double() for gradient in upstream], *exact) for side in sides
            ]
            if keeping:
                prepared = zip(sides, keeping(sides, *arguments)[1], strict=True)
                found += [kernel(side, upstream, *arguments, kept=kept) for side, kept in prepared]
                expected *= 2
        elif name.endswith("_keeping"):
            found = listed(kernel(sides, *arguments)[0])
        else:
            found = listed(kernel(*arguments))
        error = max(map(_relative_error, found, expected))
    if error > (_GRADIENT_TOLERANCE if name.endswith("_backward") else _TOLERANCE):
        raise KernelUnavailableError(f"the kernel {name} disagrees with torch on this device")
    return error


def upstream_for(results: Tensor | Sequence[Tensor]) -> list[Tensor]:
    """A made-up gradient by each result."""
    generator = torch.Generator().manual_seed(0)
    return [
        torch.randn(result.shape, generator=generator, dtype=torch.float32, device="cpu").to(result.device)
        for result in listed(results)
    ]


def _relative_error(found: Tensor, expected: Tensor) -> float:
    error = (found.double() - expected).norm() / expected.double().norm().clamp(min=1e-300)
    return error.nan_to_num(torch.inf).item()
