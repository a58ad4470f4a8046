"""Turns functions into Triton kernels, and launches those."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from typing import Any

import torch
import triton
import triton.language as tl
from triton.runtime import driver

from torchvqa.backends.cuda import route
from torchvqa.backends.errors import KernelUnavailableError, NoKernelError, is_out_of_memory

_BEYOND_INT = 1 << 31


class GPUKernel:
    """Only sample types and `tl.constexpr` arguments select a build, so a new frame size builds nothing.

    Triton takes longer to work that out for each launch than a GPU takes for most kernels, so we keep the
    builds by those ourselves.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        kinds = {name: each.annotation for name, each in inspect.signature(function).parameters.items()}
        varying = [name for name, kind in kinds.items() if kind is not tl.constexpr]
        self.jitted = triton.jit(function, do_not_specialize=varying, do_not_specialize_on_alignment=varying)
        self.tensors, self.constants, self.integers = (
            _picker([at for at, kind in enumerate(kinds.values()) if kind is wanted])
            for wanted in (tl.tensor, tl.constexpr, int)
        )
        self.builds: dict[Hashable, Any] = {}


kernel: Callable[[Callable[..., None]], GPUKernel] = GPUKernel


def launch(function: GPUKernel, programs: int, *arguments: Any, warps: int = 4) -> None:
    """On the current stream of the tensors' device. Raises `KernelUnavailableError` or `NoKernelError`."""
    if max((programs, *function.integers(arguments))) >= _BEYOND_INT:
        raise NoKernelError  # Triton would drop the high bits in silence
    tensors = function.tensors(arguments)
    try:
        with torch.cuda.device(tensors[0].get_device()):
            if not route.is_direct:
                function.jitted[(programs,)](*arguments, num_warps=warps)
                return
            device = driver.active.get_current_device()
            key = device, warps, function.constants(arguments), *[tensor.dtype for tensor in tensors]
            if (build := function.builds.get(key)) is None:
                build = function.jitted.warmup(*arguments, grid=(programs,), num_warps=warps)
                function.builds[key] = build
            build[programs, 1, 1](*arguments, stream=driver.active.get_current_stream(device))
    except Exception as error:  # Triton, its assembler and the C compiler share no class of error
        if is_out_of_memory(error):
            raise
        first: BaseException = error
        while first.__cause__:  # the compiler's own errors end in a line that only points at the source
            first = first.__cause__
        cause = str(first).strip().splitlines() or [type(first).__name__]
        raise KernelUnavailableError(f"Triton cannot build GPU kernels: {cause[-1]}") from error


def _picker(places: list[int]) -> Callable[[Sequence[Any]], tuple[Any, ...]]:
    return itemgetter(*places) if len(places) > 1 else lambda values: tuple(values[at] for at in places)
