"""Marks the kernels that are worth compiling, and lets the file scorer swap in compiled versions."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

P = ParamSpec("P")
R = TypeVar("R")
# From a kernel and its arguments to its compiled form for arguments like those, if there is one.
Finder = Callable[[Callable[..., Any], tuple[Any, ...]], Callable[..., Any] | None]

_finder: ContextVar[Finder | None] = ContextVar("finder", default=None)


def fusable(kernel: Callable[P, R]) -> Callable[P, R]:
    """Mark a pure function of tensors, lists of tensors and constants, all passed by position."""

    @functools.wraps(kernel)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        finder = None if torch.compiler.is_compiling() else _finder.get()
        if finder is None or kwargs:
            return kernel(*args, **kwargs)
        with find_kernels_with(None):  # a kernel's inner kernels are part of it
            return (finder(kernel, args) or kernel)(*args, **kwargs)

    return call


@contextmanager
def find_kernels_with(finder: Finder | None) -> Iterator[None]:
    """Ask `finder` at every call of a fusable kernel."""
    token = _finder.set(finder)
    try:
        yield
    finally:
        _finder.reset(token)


def stored(values: Tensor) -> Tensor:
    """Makes a compiler write these out densely, where it would compute them again at each use."""
    if not torch.compiler.is_compiling() or values.requires_grad:
        return values
    from torch._inductor.inductor_prims import force_stride_order

    return force_stride_order(values, torch.empty(values.shape, device="meta").stride())


def is_packaged(values: Tensor) -> bool:
    """Whether the file scorer is compiling this for a CPU. Its builds vectorise loops that others do not."""
    return torch.compiler.is_exporting() and values.device.type == "cpu" and not values.requires_grad


def is_plain(values: Tensor) -> bool:
    """Whether these are float32 on a CPU, with no compiler and no gradient to follow them."""
    eager_cpu = not torch.compiler.is_compiling() and values.device.type == "cpu"
    return eager_cpu and values.dtype == torch.float32 and not values.requires_grad
