"""Finds an operation's kernel for a device. On a GPU, each build is checked before its first use."""

import functools
import importlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import torch

from torchvqa.backends.check import check
from torchvqa.backends.cuda.route import check_either_way
from torchvqa.backends.errors import KernelUnavailableError, NoKernelError, say_once
from torchvqa.backends.examples import SMALL, Example, made_up

BACK_ENDS = {"cpu": "cpu", "cuda": "cuda"}  # the package for each type of device
EVERY_BACK_END = tuple(BACK_ENDS.values())

_UNCHECKED = object()
_faults: dict[Hashable, Any] = {}  # for each build that was checked, None or what makes its error


class Kernel(NamedTuple):
    """An operation, or its '_backward' or '_keeping' form. `samples` arguments hold pixels."""

    name: str
    definition: Callable[..., Any]
    samples: int
    example: Example
    selecting: tuple[tuple[str, int], ...]  # the example's options, and their places among the arguments
    back_ends: tuple[str, ...] = EVERY_BACK_END  # those that have it
    keeping: "Kernel | None" = None  # for a gradient, the forward kernel that prepares it

    def function(self, device: torch.device) -> Callable[..., Any]:
        """Raises `KernelUnavailableError`."""
        folder = self.definition.__module__.rpartition(".")[0]
        return _function(f"{folder}.{BACK_ENDS[device.type]}", self.name)

    def trusted_for(self, arguments: Sequence[Any]) -> Callable[..., Any]:
        """The function for the operation's arguments. Raises `KernelUnavailableError` or `NoKernelError`."""
        device = arguments[0].device
        function = self.function(device)
        if BACK_ENDS[device.type] == "cpu":  # the tests run these very instructions
            return function
        dtypes = [samples.dtype for samples in arguments[: self.samples]]
        values = [as_declared(arguments[place]) for _, place in self.selecting]
        key = self.name, device, *dtypes, *values
        if (fault := _faults.get(key, _UNCHECKED)) is _UNCHECKED:
            options = {name: value for (name, _), value in zip(self.selecting, values, strict=True)}
            if device.type == "cuda" and torch.cuda.is_current_stream_capturing():
                raise NoKernelError  # a check reads its result, which a CUDA graph cannot
            try:
                check_either_way(lambda: self.check(device, dtypes, **options))
                fault = None
            except (KernelUnavailableError, NoKernelError) as error:
                fault = functools.partial(type(error), str(error))
            _faults[key] = fault
        if fault:
            raise fault()
        return function

    def or_else(self, in_torch: Callable[..., Any], first: int = 0) -> Callable[..., Any]:
        """Runs it, or where it cannot run, `in_torch`. The operation's own arguments start at `first`."""

        def run(*arguments: Any, **kept: torch.Tensor) -> Any:
            try:
                return self.trusted_for(arguments[first:])(*arguments, **kept)
            except NoKernelError:
                pass
            except KernelUnavailableError as error:
                say_once(f"{error}; going on in torch, which is slower", "warning")
            return in_torch(*arguments)

        return run

    def check(self, device: torch.device, dtypes: Sequence[torch.dtype] = (), **options: Any) -> float:
        """As `check.check`, of the build that these select."""
        arguments = self.arguments(device, dtypes, **options)
        keeps = self.keeping and BACK_ENDS[device.type] in self.keeping.back_ends
        keeping = self.keeping.function(device) if self.keeping and keeps else None
        return check(self.name, self.function(device), self.definition, arguments, self.samples, keeping)

    def arguments(
        self, device: torch.device, dtypes: Sequence[torch.dtype] = (), shape: Any = SMALL, **options: Any
    ) -> list[Any]:
        """The example's, with samples in float32 unless `dtypes` are given."""
        made = made_up(self.example, dtypes or [torch.float32] * self.samples, options, shape)
        return [value.to(device) if isinstance(value, torch.Tensor) else value for value in made]


def as_declared(argument: Any) -> Any:
    """An operator gets a list where the definition has a tuple."""
    return tuple(argument) if isinstance(argument, list) else argument


@functools.cache
def _function(module: str, name: str) -> Callable[..., Any]:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, OSError, ValueError) as error:  # the last is Triton's, if it finds no source
        raise KernelUnavailableError(f"kernels are not available: {error}") from error
