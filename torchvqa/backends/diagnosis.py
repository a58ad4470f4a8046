"""Checks and times every kernel on a device, for `torchvqa doctor`."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import torch

from torchvqa.backends.back_ends import Kernel
from torchvqa.backends.check import upstream_for
from torchvqa.backends.cuda.route import check_either_way
from torchvqa.backends.errors import KernelUnavailableError, is_out_of_memory
from torchvqa.backends.gradients import as_backward_kernel

TIMED_SHAPES = {"cpu": (1, 540, 960), "cuda": (4, 1080, 1920)}  # frames, height, width
_RUNS = 3


class Diagnosis(NamedTuple):
    """A kernel's `fault`, or its relative error and the seconds that it and its definition take."""

    fault: str | None = None
    error: float | None = None
    seconds: tuple[float, float] | None = None  # None if memory ran out


def diagnose(kernel: Kernel, device: torch.device) -> Diagnosis:
    """Builds the kernel if need be."""
    error = None
    try:
        error = check_either_way(lambda: kernel.check(device))
        arguments, definition = kernel.arguments(device, shape=TIMED_SHAPES[device.type]), kernel.definition
        if kernel.name.endswith("_backward"):
            arguments = [0, upstream_for(definition(*arguments)), *arguments]
            definition = as_backward_kernel(definition)
        sides = [[0]] if kernel.name.endswith("_keeping") else []
        fast = functools.partial(kernel.function(device), *sides, *arguments)
        plain = functools.partial(definition, *arguments)
        return Diagnosis(None, error, (_seconds(fast, device), _seconds(plain, device)))
    except KernelUnavailableError as fault:
        return Diagnosis(str(fault))
    except (RuntimeError, MemoryError) as fault:
        if error is None or not is_out_of_memory(fault):
            return Diagnosis(str(fault).strip().partition("\n")[0] or type(fault).__name__)
        return Diagnosis(None, error)


def _seconds(function: Callable[[], Any], device: torch.device) -> float:
    """The best of a few runs."""
    times = []
    for _ in range(_RUNS):
        start = time.perf_counter()
        function()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        times.append(time.perf_counter() - start)
    return min(times)
