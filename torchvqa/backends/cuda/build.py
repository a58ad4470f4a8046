"""Turns functions into Triton kernels, and launches those."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.backends import formulas
from torchvqa.backends.errors import KernelUnavailableError, is_out_of_memory

if TYPE_CHECKING:
    Lanes = Any  # inside a kernel: a value for each lane, or a tuple of those
    Pointer = Any  # a tensor outside a kernel, and its address inside
else:  # Triton reads annotations, and refuses a global name that is not its own
    Lanes = Pointer = tl.tensor

inlined: Callable[[Any], Any] = triton.jit


def kernel(function: Callable[..., None]) -> Any:
    """Only sample types and `tl.constexpr` arguments select a build, so a new frame size builds nothing."""
    parameters = inspect.signature(function).parameters
    varying = [name for name, parameter in parameters.items() if parameter.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=varying, do_not_specialize_on_alignment=varying)


def launch(function: Any, programs: int, *arguments: Any, warps: int = 4) -> None:
    """On the current stream of the tensors' device. Raises `KernelUnavailableError`."""
    tensor = next(argument for argument in arguments if isinstance(argument, Tensor))
    try:
        with torch.cuda.device_of(tensor):
            function[(programs,)](*arguments, num_warps=warps)
    except Exception as error:  # Triton, its assembler and the C compiler share no class of error
        if is_out_of_memory(error):
            raise
        cause = str(error).strip().splitlines() or [type(error).__name__]
        raise KernelUnavailableError(f"Triton cannot build GPU kernels: {cause[-1]}") from error


def new_floats(like: Tensor, *shape: int) -> Tensor:
    """For a kernel to fill."""
    return like.new_empty(shape, dtype=torch.float32)


@inlined
def own_zero(LANES: tl.constexpr) -> Lanes:
    """To start a name that a loop shifts another into.

    Triton carries a name round a loop only if one dry pass changes it, so the two must start apart.
    """
    return tl.full((LANES,), 0, tl.float32)


@inlined
def where(condition: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return tl.where(condition, a, b)


@inlined
def at_least(value: Lanes, bound: Lanes) -> Lanes:
    """As in torch, NaN stays NaN; `tl.maximum` would drop it."""
    return tl.where(value < bound, bound, value)


@inlined
def at_most(value: Lanes, bound: Lanes) -> Lanes:
    return tl.where(value > bound, bound, value)


@inlined
def square(value: Lanes) -> Lanes:
    return value * value


@inlined
def log2(value: Lanes) -> Lanes:
    return tl.log2(value)


@inlined
def magnitude(value: Lanes) -> Lanes:
    return tl.abs(value)


@inlined
def exp2(value: Lanes) -> Lanes:
    return tl.exp2(value)


@inlined
def root(value: Lanes) -> Lanes:
    return tl.sqrt(value)


@inlined
def rounded(value: Lanes) -> Lanes:
    """To the nearest whole number, and ties to the even one."""
    below = tl.floor(value)
    is_odd = tl.floor(below * 0.5) * 2 != below
    return tl.where(
        (value > below + 0.5) | ((value == below + 0.5) & is_odd & (value != below)), below + 1, below
    )


_FUNCTIONS = {"maximum": at_least, "minimum": at_most} | globals()
_REPLACED = {"tl": tl, "Values": Lanes, "Several": Lanes, "abs": magnitude}
for_lanes = formulas.compiler(
    _REPLACED | {name: _FUNCTIONS[name] for name in formulas.__all__}, inlined, tl.constexpr
)
