"""Stands in for a GPU's driver. All of Triton above it runs as it does on a GPU."""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import CompiledKernel

from tests.ptx.lanes import execute


@contextmanager
def as_gpu(capability, on_launch):
    """Inside, Triton compiles for such a GPU, and a launch calls `on_launch(compiled, grid, arguments)`."""
    device, target = f"sm_{capability}", GPUTarget("cuda", capability, 32)
    driver = SimpleNamespace(
        get_current_device=lambda: device, get_current_stream=lambda _: 0, get_current_target=lambda: target
    )

    def load(_compiled):
        pass

    def run(compiled, x, y, z, _stream, _function, _metadata, _for_hooks, _before, _after, *arguments):
        if x * y * z:
            on_launch(compiled, (x, y, z), arguments)

    with (
        mock.patch.object(triton.runtime.driver, "_active", driver),
        mock.patch.object(CompiledKernel, "_init_handles", load),
        mock.patch.object(CompiledKernel, "run", run),
    ):
        yield


@contextmanager
def executing(capability=86, notes_sectors=False):
    """Inside, launches run on the executor. Gives the list of their `Launch`es."""
    launches = []
    with as_gpu(capability, lambda *launch: launches.append(execute(*launch, notes_sectors))):
        yield launches
