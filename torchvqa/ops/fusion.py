"""Marks the kernels that are worth compiling, and lets the file scorer swap in compiled versions."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import torch

P = ParamSpec("P")
R = TypeVar("R")
Runner = Callable[[Callable[..., Any], tuple[Any, ...]], Any]

_runner: ContextVar[Runner | None] = ContextVar("runner", default=None)


def fusable(kernel: Callable[P, R]) -> Callable[P, R]:
    """Mark a pure function of tensors, lists of tensors and constants, all passed by position."""

    @functools.wraps(kernel)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        runner = None if torch.compiler.is_compiling() else _runner.get()
        if runner is None or kwargs:
            return kernel(*args, **kwargs)
        with run_kernels_with(None):  # a kernel's inner kernels are part of it
            return runner(kernel, args)

    return call


@contextmanager
def run_kernels_with(runner: Runner | None) -> Iterator[None]:
    """Send every call of a fusable kernel through `runner`."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)
