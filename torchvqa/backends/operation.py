"""Joins a definition and its kernels into one function.

A kernel is a torch operator, so that autograd and `torch.compile` see it as one step. This uses
`torch.library.Library`: `custom_op` would import the compiler, which takes seconds.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast, get_args

import torch
from torch import Tensor

import torchvqa.backends.host  # noqa: F401 (it must see a fork that comes before the first kernel)
from torchvqa.backends import choice
from torchvqa.backends.back_ends import Kernel, as_declared
from torchvqa.backends.errors import KernelUnavailableError, NoKernelError, say_once
from torchvqa.backends.examples import Example, option_names
from torchvqa.backends.gradients import as_backward_kernel, gradients_of
from torchvqa.backends.samples import Scale, Taps

Definition = TypeVar("Definition", bound=Callable[..., Any])

KERNELS: list[Kernel] = []
_LIBRARY = torch.library.Library("torchvqa", "DEF")
_SCHEMA_TYPES: dict[Any, str] = {Tensor: "Tensor", int: "SymInt", float: "float", bool: "bool", str: "str"}
_SCHEMA_TYPES |= {Scale: "float[]", Taps: "float[]", tuple[int, int]: "SymInt[]"}


def with_kernels(
    example: Example, samples: int, backward_on: tuple[str, ...] = ()
) -> Callable[[Definition], Definition]:
    """Declares that `cpu.py` and `cuda.py` beside a definition each have a function of its name.

    That kernel then runs where `choice` says so. Call the operation with all arguments, by position.

    Args:
        samples: how many arguments hold pixels. They come first, and any other tensors next.
        backward_on: the back ends that have `name_backward(side, upstream, *arguments)`, the gradient by the
            tensor at position `side`. On the others, the definition runs where a gradient is needed.
    """
    return lambda definition: _joined(definition, example, samples, backward_on)


def _joined(
    definition: Definition, example: Example, samples: int, backward_on: tuple[str, ...]
) -> Definition:
    name, kinds = definition.__name__, dict(definition.__annotations__)
    returns = ", ".join(["Tensor"] * max(len(get_args(kinds.pop("return"))), 1))
    parameters = ", ".join(f"{_SCHEMA_TYPES[kind]} {parameter}" for parameter, kind in kinds.items())
    tensors = list(kinds.values()).count(Tensor)

    def by_definition(*arguments: Any) -> Any:
        results = definition(*map(as_declared, arguments))
        return results.contiguous() if isinstance(results, Tensor) else tuple(map(Tensor.contiguous, results))

    selecting = tuple((option, list(kinds).index(option)) for option in option_names(example))
    kernel = Kernel(name, definition, samples, example, selecting)
    operator = _define(kernel, f"({parameters}) -> ({returns})", 0, by_definition, by_definition)
    if backward_on:
        _define_backward(kernel._replace(back_ends=backward_on), parameters, tensors, by_definition)

    @functools.wraps(definition)
    def chosen(*arguments: Any) -> Any:
        runs_kernel = choice.runs_kernel(arguments[:tensors], samples, backward_on)
        return (operator if runs_kernel else definition)(*arguments)

    return cast(Definition, chosen)


def _define(
    kernel: Kernel, schema: str, first: int, in_torch: Callable[..., Any], on_fakes: Callable[..., Any]
) -> Any:
    """The operator. The operation's own arguments start at `first`."""

    def run(*arguments: Any) -> Any:
        try:
            return kernel.trusted_for(arguments[first:])(*arguments)
        except NoKernelError:
            pass
        except KernelUnavailableError as error:
            say_once(f"{error}; going on in torch, which is slower", "warning")
        return in_torch(*arguments)

    KERNELS.append(kernel)
    _LIBRARY.define(kernel.name + schema)
    for key, function in (("CPU", run), ("CUDA", run), ("Meta", on_fakes)):
        _LIBRARY.impl(kernel.name, function, key)
    return getattr(torch.ops.torchvqa, kernel.name).default


def _define_backward(forward: Kernel, parameters: str, tensors: int, definition: Callable[..., Any]) -> None:
    operator = _define(
        forward._replace(name=f"{forward.name}_backward"),
        f"(int side, Tensor?[] upstream, {parameters}) -> Tensor",
        2,
        as_backward_kernel(definition),
        lambda side, _, *arguments: arguments[side].new_empty(arguments[side].shape),
    )

    def keep(ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        ctx.save_for_backward(*inputs[:tensors])
        ctx.settings = inputs[tensors:]
        ctx.set_materialize_grads(False)

    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        arguments = (*ctx.saved_tensors, *ctx.settings)
        given = [gradient for gradient in upstream if gradient is not None]
        sides = [side for side in range(tensors) if ctx.needs_input_grad[side] and given]
        if torch.is_grad_enabled() or choice.is_transformed(given):  # it is differentiated again
            gradients = gradients_of(forward.definition, arguments, sides, upstream)
        else:
            gradients = {side: operator(side, list(upstream), *arguments) for side in sides}
        return tuple(gradients.get(place) for place in range(len(arguments)))

    torch.library.register_autograd(f"torchvqa::{forward.name}", backward, setup_context=keep, lib=_LIBRARY)
