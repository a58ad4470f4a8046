"""Joins a definition and its kernels into one function.

A kernel is a torch operator, so that autograd and `torch.compile` see it as one step. This uses
`torch.library.Library`: `custom_op` would import the compiler, which takes seconds.
"""

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast, get_args

import torch
from torch import Tensor

from torchvqa.kernels import choice
from torchvqa.kernels.errors import KernelUnavailableError, say_once
from torchvqa.ops.pixels.codes import Scale
from torchvqa.ops.windows.filters import Taps

Definition = TypeVar("Definition", bound=Callable[..., Any])

_FALLING_BACK = "going on in torch, which is slower"
_LIBRARY = torch.library.Library("torchvqa", "DEF")
_SCHEMA_TYPES: dict[Any, str] = {Tensor: "Tensor", int: "SymInt", float: "float", bool: "bool"}
_SCHEMA_TYPES |= {Scale: "float[]", Taps: "float[]", tuple[int, int]: "SymInt[]"}


def with_kernel(definition: Definition, samples: int, has_backward: bool = False) -> Definition:
    """`definition`, run by a kernel where `choice` says so. Call it with all arguments, by position.

    Its tensors come first, and the first `samples` of them hold pixels.
    """
    name, kinds = definition.__name__, dict(definition.__annotations__)
    returns = ", ".join(["Tensor"] * max(len(get_args(kinds.pop("return"))), 1))
    parameters = ", ".join(f"{_SCHEMA_TYPES[kind]} {parameter}" for parameter, kind in kinds.items())
    tensors = list(kinds.values()).count(Tensor)

    def by_definition(*arguments: Any) -> Any:
        results = definition(*[tuple(each) if isinstance(each, list) else each for each in arguments])
        return results.contiguous() if isinstance(results, Tensor) else tuple(map(Tensor.contiguous, results))

    def on_cpu(*arguments: Any) -> Any:
        try:
            return _kernel("cpu", name)(*arguments)
        except KernelUnavailableError as error:
            say_once(f"{error}; {_FALLING_BACK}")
            return by_definition(*arguments)

    operator = _define(name, f"({parameters}) -> ({returns})", on_cpu, by_definition)
    if has_backward:
        _define_backward(name, parameters, tensors, definition)

    @functools.wraps(definition)
    def chosen(*arguments: Any) -> Any:
        runs_kernel = choice.runs_kernel(arguments[:tensors], samples, has_backward)
        return (operator if runs_kernel else definition)(*arguments)

    return cast(Definition, chosen)


def _define(name: str, schema: str, on_cpu: Callable[..., Any], on_fakes: Callable[..., Any]) -> Any:
    _LIBRARY.define(name + schema)
    _LIBRARY.impl(name, on_cpu, "CPU")
    _LIBRARY.impl(name, on_fakes, "Meta")
    return getattr(torch.ops.torchvqa, name).default


@functools.cache
def _kernel(back_end: str, name: str) -> Callable[..., Any]:
    try:
        modules = importlib.import_module(f"{__package__}.{back_end}").MODULES
    except (ImportError, OSError) as error:
        raise KernelUnavailableError(f"kernels are not available: {error}") from error
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def _define_backward(name: str, parameters: str, tensors: int, definition: Callable[..., Any]) -> None:
    operator = _define(
        f"{name}_backward",
        f"(int side, Tensor?[] upstream, {parameters}) -> Tensor",
        lambda *arguments: _kernel("cpu", f"{name}_backward")(*arguments),
        lambda side, _, *arguments: arguments[side].new_empty(arguments[side].shape),
    )

    def keep(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(*inputs[:tensors])
        ctx.settings = inputs[tensors:]
        ctx.set_materialize_grads(False)

    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        arguments = (*ctx.saved_tensors, *ctx.settings)
        given = [each for each in upstream if each is not None]
        sides = [side for side in range(tensors) if ctx.needs_input_grad[side] and given]
        gradients = None
        if not torch.is_grad_enabled() and not choice.is_transformed(
            given
        ):  # else it is differentiated again
            try:
                gradients = {side: operator(side, list(upstream), *arguments) for side in sides}
            except KernelUnavailableError as error:
                say_once(f"{error}; {_FALLING_BACK}")
        if gradients is None:
            gradients = _gradients_of(definition, arguments, sides, upstream)
        return tuple(gradients.get(place) for place in range(len(arguments)))

    torch.library.register_autograd(f"torchvqa::{name}", backward, setup_context=keep, lib=_LIBRARY)


def _gradients_of(
    definition: Callable[..., Any],
    arguments: Sequence[Any],
    sides: list[int],
    upstream: Sequence[Tensor | None],
) -> dict[int, Tensor]:
    with torch.enable_grad(), torch.autocast(arguments[0].device.type, enabled=False):
        # A view of each keeps the sides apart, even if one tensor is both.
        inputs = [each.view_as(each) if place in sides else each for place, each in enumerate(arguments)]
        results = definition(*inputs)
    results = [results] if isinstance(results, Tensor) else results
    pairs = zip(results, upstream, strict=True)
    used = [(result, weight) for result, weight in pairs if weight is not None and result.requires_grad]
    if not used:
        return {}
    outputs, weights = zip(*used, strict=True)
    wanted = [inputs[side] for side in sides]
    found = torch.autograd.grad(
        outputs, wanted, weights, create_graph=torch.is_grad_enabled(), allow_unused=True
    )
    return dict(zip(sides, found, strict=True))
