"""Marks the kernels that are worth compiling, and lets the file scorer swap in compiled versions."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import torch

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
