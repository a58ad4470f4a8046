"""Decides which kernels run compiled, and checks them against their eager form."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.scoring import kernel_cache
from torchvqa.scoring.kernel_cache import Compiled, tensors_in

MODES = ("auto", "always", "never")
# On two cores, compiling a metric takes one to six minutes and saves 50 to 250 ms a 1080p frame.
REPAYING_PIXELS = 2000 * 1920 * 1080
_LEAST_ELEMENTS = 10_000  # a kernel on fewer is quick enough as it is
_TOLERANCE = 1e-3  # of single values, which round far more than their means
_TIPPED_SHARE = 1e-3  # rounding tips a few values over a threshold, in kernels that have one


class Compiler:
    """A finder for `ops.fusion`. Cached kernels are always used; new ones are built while `building` is set.

    Attributes:
        note: why compiling was given up, if it was.
    """

    def __init__(self, mode: str, announce: Callable[[str], None] | None = None) -> None:
        self.mode = options.one_of("compile mode", mode, MODES)
        self.building = False
        self.note: str | None = None
        self._announce = announce
        self._ready: dict[Hashable, Callable[..., Any]] = {}
        self._absent: set[Hashable] = set()

    def plan(self, job_pixels: int, recurring: bool) -> None:
        """Say how large the job is, and whether the next chunk has a shape that will come again."""
        self.building = recurring and (self.mode == "always" or job_pixels >= REPAYING_PIXELS)

    def __call__(self, kernel: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any] | None:
        if self.mode == "never":
            return None
        signature = (kernel.__module__, kernel.__name__, _describe(args))
        if (
            signature not in self._ready
            and self.note is None
            and (self.building or signature not in self._absent)
        ):
            self._adopt(signature, kernel, args)
        return self._ready.get(signature)

    def _adopt(self, signature: Hashable, kernel: Callable[..., Any], args: tuple[Any, ...]) -> None:
        inputs = [tensor.contiguous() for tensor in tensors_in(args)]
        device, path = inputs[0].device, None
        try:
            path = kernel_cache.package_path(kernel, signature, device)
            if not path.exists() and not (self.building and sum(map(torch.numel, inputs)) >= _LEAST_ELEMENTS):
                self._absent.add(signature)
                return
            if not path.exists():
                if self._announce:
                    self._announce(f"compiling {kernel.__name__} for this frame size, once")
                kernel_cache.build(kernel, args, path)
            compiled, result = kernel_cache.load(path, device), kernel(*args)
            expected = tensors_in(result)
            if not all(_agree(*pair) for pair in zip(compiled(inputs), expected, strict=True)):
                raise ArithmeticError(f"compiled {kernel.__name__} disagrees with its eager form")
        except Exception as error:  # whatever stops the compiler, the eager kernels give the score
            cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
            self.note = f"scored without compiling, which is slower: {cause[:160]}"
            with suppress(OSError):
                if path:
                    path.unlink(missing_ok=True)
        else:
            self._ready[signature] = _caller(compiled, result)


def _caller(compiled: Compiled, example: Any) -> Callable[..., Any]:
    """It takes the kernel's arguments, and gives a tensor or a flat sequence of them as the kernel does."""
    kind = None if isinstance(example, Tensor) else type(example)

    def call(*args: Any) -> Any:
        results = compiled([tensor.contiguous() for tensor in tensors_in(args)])
        return results[0] if kind is None else kind(results)

    return call


def _describe(value: Any) -> Hashable:
    if isinstance(value, Tensor):
        return tuple(value.shape), value.dtype
    return tuple(_describe(item) for item in value) if isinstance(value, list | tuple) else value


def _agree(compiled: Tensor, eager: Tensor) -> bool:
    if (compiled.shape, compiled.dtype) != (eager.shape, eager.dtype):
        return False
    close = torch.isclose(compiled.float(), eager.float(), _TOLERANCE, _TOLERANCE, equal_nan=True)
    return bool((~close).sum() <= _TIPPED_SHARE * close.numel())
