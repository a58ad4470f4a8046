"""The types and the functions that Triton kernels are written with."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.backends import formulas

if TYPE_CHECKING:
    Lanes = Any  # inside a kernel: a value for each lane, or a tuple of those
    Pointer = Any  # a tensor outside a kernel, and its address inside
    Stride = int  # of 64 bits; an `int` has 32
else:  # Triton reads annotations, and refuses a global name that is not its own
    Lanes = Pointer = tl.tensor
    Stride = tl.int64

inlined: Callable[[Any], Any] = triton.jit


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
