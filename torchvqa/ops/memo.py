"""Keeps tensors that are costly to make and never change: weights, spectra, resampling tables."""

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


def remembered(make: Callable[..., T], *key: Hashable) -> T:
    """`make(*key)`, made once. It is safe to train with even if first asked for in inference mode."""
    if not torch.compiler.is_dynamo_compiling() and type(torch.empty(0)) is not torch.Tensor:
        return make(*key)  # fake tensors must not outlive their mode
    return getattr(_store, _prepare(make, *key))


def _prepare(make: Callable[..., Any], *key: Hashable) -> str:
    name = f"{make.__name__}_{repr(key).encode().hex()}"
    if name not in _kept:
        if len(_kept) >= _MOST_ENTRIES:
            _kept.pop(next(iter(_kept)), None)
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
