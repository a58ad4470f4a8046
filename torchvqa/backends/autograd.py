"""Gives autograd an operation's backward kernel, whether it ran as an operator or directly."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends import choice
from torchvqa.backends.back_ends import BACK_ENDS, Kernel
from torchvqa.backends.gradients import Keeping, gradients_of, listed


class Derivative:
    """Of an operation whose first arguments are `tensors` tensors.

    `forward` and `gradient` run its kernels directly, and `operator` is the latter as torch's operator.
    """

    def __init__(
        self, keeping: Kernel, tensors: int, forward: Callable[..., Any], gradient: Callable[..., Tensor],
        operator: Callable[..., Tensor],
    ) -> None:  # fmt: skip
        def keeping_nothing(_sides: Sequence[int], *arguments: Any) -> Keeping:
            return tuple(listed(forward(*arguments))), ()

        self._definition, self._tensors = keeping.definition, tensors
        self._gradient, self._operator = gradient, operator
        with_kept = keeping.or_else(keeping_nothing, first=1)

        def run(ctx: Any, *arguments: Any) -> Any:
            keeps = BACK_ENDS[arguments[0].device.type] in keeping.back_ends
            results, kept = (with_kept if keeps else keeping_nothing)(self._sides(ctx), *arguments)
            self.save(ctx, arguments, results, kept)
            return results if len(results) > 1 else results[0]

        methods = {"forward": staticmethod(run), "backward": staticmethod(self.backward)}
        function: Any = type(self._definition.__name__, (torch.autograd.Function,), methods)
        self.tracked: Callable[..., Any] = function.apply

    def save(self, ctx: Any, inputs: Sequence[Any], output: Any, kept: Sequence[Tensor] = ()) -> None:
        ctx.save_for_backward(*inputs[: self._tensors], *kept)
        ctx.settings = inputs[self._tensors :]
        ctx.set_materialize_grads(False)

    def backward(self, ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        upstream = upstream if torch.compiler.is_compiling() else tuple(map(_as_stored, upstream))
        saved, given = ctx.saved_tensors, [gradient for gradient in upstream if gradient is not None]
        arguments, kept = (*saved[: self._tensors], *ctx.settings), saved[self._tensors :]
        sides = self._sides(ctx) if given else []
        if torch.is_grad_enabled() or choice.is_transformed(given):  # it is differentiated again
            gradients = gradients_of(self._definition, arguments, sides, upstream)
        elif not choice.skips_dispatcher((*saved, *given)):
            gradients = {side: self._operator(side, list(upstream), *arguments) for side in sides}
        else:
            gradients = {
                side: self._gradient(side, upstream, *arguments, **{"kept": kept[at]} if kept else {})
                for at, side in enumerate(sides)
            }
        return tuple(map(gradients.get, range(len(arguments))))

    def _sides(self, ctx: Any) -> list[int]:
        return [side for side in range(self._tensors) if ctx.needs_input_grad[side]]


def _as_stored(gradient: Tensor | None) -> Tensor | None:
    """torch may negate a gradient by a flag, or give zeros that have no memory."""
    return None if gradient is None or gradient._is_zerotensor() else gradient.resolve_neg()
