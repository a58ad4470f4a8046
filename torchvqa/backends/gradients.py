"""The gradient of an operation's definition, where no kernel gives it."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

# A forward kernel's results, and for each side that was asked for, what its backward kernel takes as `kept`.
Keeping = tuple[tuple[Tensor, ...], Sequence[Tensor]]


def listed(results: Tensor | Sequence[Tensor]) -> list[Tensor]:
    """An operation's results, be they one or several."""
    return [results] if isinstance(results, Tensor) else list(results)


def gradients_of(
    definition: Callable[..., Any],
    arguments: Sequence[Any],
    sides: list[int],
    upstream: Sequence[Tensor | None],
) -> dict[int, Tensor]:
    """By the arguments at the positions `sides`. In grad mode they can be differentiated again."""
    with torch.enable_grad(), torch.autocast(arguments[0].device.type, enabled=False):
        # A view of each keeps the sides apart, even if one tensor is both.
        inputs = [
            argument.view_as(argument) if place in sides else argument
            for place, argument in enumerate(arguments)
        ]
        results = definition(*inputs)
    pairs = zip(listed(results), upstream, strict=True)
    used = [(result, weight) for result, weight in pairs if weight is not None and result.requires_grad]
    if not used:
        return {}
    outputs, weights = zip(*used, strict=True)
    wanted = [inputs[side] for side in sides]
    found = torch.autograd.grad(
        outputs, wanted, weights, create_graph=torch.is_grad_enabled(), allow_unused=True
    )
    return dict(zip(sides, found, strict=True))


def as_backward_kernel(definition: Callable[..., Any]) -> Callable[..., Tensor]:
    """A function of (side, upstream, *arguments) that may be called inside an operator."""

    def gradient(side: int, upstream: Sequence[Tensor | None], *arguments: Any) -> Tensor:
        # Autograd is off inside an operator, and leaving inference mode turns it on.
        with torch.inference_mode(False), torch.no_grad():
            inputs = [
                argument.detach() if isinstance(argument, Tensor) else argument for argument in arguments
            ]
            inputs[side] = inputs[side].clone().requires_grad_()
            found = gradients_of(definition, inputs, [side], upstream).get(side)
        return inputs[side].new_zeros(inputs[side].shape) if found is None else found.contiguous()

    return gradient


def under_torch_func() -> bool:
    """Whether `grad`, `vmap` or their like is at work. torch has no public test."""
    return torch._C._are_functorch_transforms_active()
