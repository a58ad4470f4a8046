"""Joins a definition and its kernels into one function.

A kernel is a torch operator, so that autograd and `torch.compile` see it as one step. This uses
`torch.library.Library`: `custom_op` would import the compiler, which takes seconds. Where nothing watches
the operators, a GPU's kernel is called directly.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args

import torch
from torch import Tensor

import torchvqa.backends.host  # noqa: F401 (it must see a fork that comes before the first kernel)
from torchvqa.backends import choice
from torchvqa.backends.autograd import Derivative
from torchvqa.backends.back_ends import Kernel, as_declared
from torchvqa.backends.examples import Example, option_names
from torchvqa.backends.gradients import as_backward_kernel
from torchvqa.backends.samples import Scale, Taps

Definition = TypeVar("Definition", bound=Callable[..., Any])

KERNELS: list[Kernel] = []
_LIBRARY = torch.library.Library("torchvqa", "DEF")
_SCHEMA_TYPES: dict[Any, str] = {Tensor: "Tensor", int: "SymInt", float: "float", bool: "bool", str: "str"}
_SCHEMA_TYPES |= {Scale: "float[]", Taps: "float[]", tuple[int, int]: "SymInt[]"}


def with_kernels(
    example: Example,
    samples: int,
    backward_on: tuple[str, ...] = (),
    keeps_on: tuple[str, ...] = (),
    have_one_shape: bool = True,
) -> Callable[[Definition], Definition]:
    """Declares that `cpu.py` and `cuda.py` beside a definition each have a function of its name.

    That kernel then runs where `choice` says so. Call the operation with all arguments, by position.

    Args:
        samples: how many arguments hold pixels. They come first, and any other tensors next.
        backward_on: the back ends that have `name_backward(side, upstream, *arguments)`, the gradient by the
            tensor at position `side`. On the others, the definition runs where a gradient is needed.
        keeps_on: those of them that also have `name_keeping(sides, *arguments)`. It gives the results, and
            for each side a tensor that saves the backward kernel work, which takes it as `kept`.
        have_one_shape: the kernels take only samples of one shape.
    """
    return lambda definition: _joined(definition, example, samples, backward_on, keeps_on, have_one_shape)


def _joined(
    definition: Definition,
    example: Example,
    samples: int,
    backward_on: tuple[str, ...],
    keeps_on: tuple[str, ...],
    have_one_shape: bool,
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
    forward = kernel.or_else(by_definition)
    operator = _define(kernel, f"({parameters}) -> ({returns})", forward, by_definition)
    if backward_on:
        derivative = _define_backward(kernel, parameters, tensors, by_definition, backward_on, keeps_on)

    @functools.wraps(definition)
    def chosen(*arguments: Any) -> Any:
        given = arguments[:tensors]
        if not choice.runs_kernel(given, samples, backward_on, have_one_shape):
            return definition(*arguments)
        if not choice.skips_dispatcher(given):
            return operator(*arguments)
        if backward_on and torch.is_grad_enabled() and any(tensor.requires_grad for tensor in given):
            return derivative.tracked(*arguments)
        return forward(*arguments)

    return cast(Definition, chosen)


def _define(kernel: Kernel, schema: str, run: Callable[..., Any], on_fakes: Callable[..., Any]) -> Any:
    KERNELS.append(kernel)
    _LIBRARY.define(kernel.name + schema)
    for key, function in (("CPU", run), ("CUDA", run), ("Meta", on_fakes)):
        _LIBRARY.impl(kernel.name, function, key)
    return getattr(torch.ops.torchvqa, kernel.name).default


def _define_backward(
    forward: Kernel, parameters: str, tensors: int, definition: Callable[..., Any],
    backward_on: tuple[str, ...], keeps_on: tuple[str, ...],
) -> Derivative:  # fmt: skip
    keeping = forward._replace(name=f"{forward.name}_keeping", back_ends=keeps_on)
    backward = forward._replace(name=f"{forward.name}_backward", back_ends=backward_on, keeping=keeping)
    KERNELS.extend([keeping] if keeps_on else [])
    gradient = backward.or_else(as_backward_kernel(definition), first=2)
    operator = _define(
        backward,
        f"(int side, Tensor?[] upstream, {parameters}) -> Tensor",
        gradient,
        lambda side, _, *arguments: arguments[side].new_empty(arguments[side].shape),
    )
    derivative = Derivative(keeping, tensors, forward.or_else(definition), gradient, operator)
    torch.library.register_autograd(
        f"torchvqa::{forward.name}", derivative.backward, setup_context=derivative.save, lib=_LIBRARY
    )
    return derivative
