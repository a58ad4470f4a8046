"""Keeps tensors that never change on their device: weights, spectra, resampling tables, constants."""

import functools
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import torch

from torchvqa.backends.gradients import under_torch_func

T = TypeVar("T")

_MOST_ENTRIES = 256


class _Store:
    """A compiler reads an attribute when it comes to it, but a dict once for a whole trace."""


_store = _Store()
_kept = vars(_store)
_pinned: set[str] = set()  # a CUDA graph, or compiled code that one may capture, holds their addresses


def remembered(make: Callable[..., T], *key: Hashable) -> T:
    """`make(*key)`, made once. It is safe to train with even if first asked for in inference mode."""
    if torch.compiler.is_dynamo_compiling():
        return getattr(_store, _prepare(True, make, *key))
    if torch.compiler.is_exporting():  # the program gets the finished tensors, and not their making
        from torch.utils._python_dispatch import _disable_current_modes

        with _disable_current_modes():
            return getattr(_store, _prepare(False, make, *key))
    if _is_faking():
        return make(*key)  # fake tensors must not outlive their mode
    is_captured = torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()
    return getattr(_store, _prepare(is_captured, make, *key))


def _is_faking() -> bool:
    return torch._C._len_torch_dispatch_stack() > 0 and type(torch.empty(0)) is not torch.Tensor


@functools.lru_cache(_MOST_ENTRIES, typed=True)
def _name(maker: str, *key: Hashable) -> str:
    return f"{maker}_{repr(key).encode().hex()}"


def _prepare(pins: bool, make: Callable[..., Any], *key: Hashable) -> str:
    name = _name(make.__name__, *key)
    if pins:
        _pinned.add(name)
    if name not in _kept:
        loose = [each for each in list(_kept) if each not in _pinned]
        if len(loose) >= _MOST_ENTRIES:
            _kept.pop(loose[0], None)
        with torch.inference_mode(False), torch.no_grad(), _outside_torch_func():
            _kept[name] = make(*key)
    return name


def _outside_torch_func() -> AbstractContextManager[Any]:
    """What is kept must not belong to one call of `grad` or `vmap`. torch has no public way out of them."""
    if not under_torch_func():
        return nullcontext()
    from torch._functorch.pyfunctorch import temporarily_clear_interpreter_stack

    return temporarily_clear_interpreter_stack()


# As `torch.compiler.assume_constant_result`, which would import the compiler: run it while tracing.
_prepare._dynamo_marked_constant = True  # type: ignore[attr-defined]
