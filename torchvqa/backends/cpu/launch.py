"""Runs a kernel's tasks on several threads.

Each thread takes the next task that is left, so none waits for one that a decoder has interrupted.
"""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from torchvqa.backends import host
from torchvqa.backends.cpu.arguments import Header, Table
from torchvqa.backends.cpu.cache import native_function
from torchvqa.backends.cpu.threads import run_on_openmp, run_together
from torchvqa.backends.cpu.tiles import CACHE_LINE

_FAILED = Header._fields.index("failed")


class _Scratch(threading.local):
    """A caller's floats for all its helpers, kept from one kernel to the next."""

    size = -1

    def address(self, size: int) -> int:
        if size > self.size:
            self.floats, self.size = np.zeros(size + CACHE_LINE, np.float32), size
            self._address = self.floats.ctypes.data + -self.floats.ctypes.data % (4 * CACHE_LINE)
        return self._address


_scratch = _Scratch()


class Loops:
    """A module of Numba's source, which is imported only to build. Each attribute launches that function."""

    def __init__(self, package: str | None, module: str = "loops") -> None:
        self._module = f"{package}.{module}"

    def __getattr__(self, name: str) -> Callable[..., None]:
        return vars(self).setdefault(name, functools.partial(launch, f"{self._module}.{name}"))


def launch(kernel: str, tasks: int, *arguments: Any, variant: tuple[Any, ...] = ()) -> None:
    """Call `kernel(task, *arguments)` for each task: a piece of the work that no other task touches.

    With a `variant`, that function makes the kernel from it. Each is a build of its own.
    """
    table, threads = Table(arguments), max(min(host.thread_count(), tasks), 1)
    function, layout, _ = native_function((kernel, variant, table.kinds))
    header = Header(tasks, _scratch.address(threads * table.scratch), table.scratch)
    words = (ctypes.c_int64 * (len(header) + len(table.words)))()
    layout.pack_into(words, 0, *header, *table.words)

    def work(_alive: Any = (arguments, _scratch.floats)) -> None:  # a helper may outlive its caller
        function(words)

    if not (threads > 1 and host.follows_torch() and run_on_openmp(function, words, threads)):
        run_together(work, threads)
    if words[_FAILED]:
        raise IndexError(f"the kernel {kernel} went out of bounds")
