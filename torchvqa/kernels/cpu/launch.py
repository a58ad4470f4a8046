"""Runs a kernel's tasks on several threads.

Each thread takes the next task that is left, so none waits for one that a decoder has interrupted.
"""

import ctypes
import threading
from typing import Any

import numpy as np

from torchvqa.kernels.cpu.arguments import Table
from torchvqa.kernels.cpu.cache import native_function
from torchvqa.kernels.cpu.threads import run_together
from torchvqa.kernels.cpu.tiles import CACHE_LINE
from torchvqa.kernels.host import thread_count


class _Scratch(threading.local):
    """Each thread's floats, kept from one kernel to the next."""

    size = -1

    def address(self, size: int) -> int:
        if size > self.size:
            self._floats, self.size = np.zeros(size + CACHE_LINE, np.float32), size
            self._address = self._floats.ctypes.data + -self._floats.ctypes.data % (4 * CACHE_LINE)
        return self._address


_scratch = _Scratch()


def launch(kernel: str, tasks: int, *arguments: Any, variant: tuple[Any, ...] = ()) -> None:
    """Call `loops.<kernel>(task, *arguments)` for each task. Every `variant` is a build of its own."""
    table, outcomes = Table(arguments), set()
    function, layout, _ = native_function((kernel, variant, table.kinds))
    words = (ctypes.c_int64 * (2 + len(table.words)))()
    layout.pack_into(words, 0, 0, tasks, *table.words)

    def work(_alive: Any = arguments) -> None:  # a helper may outlive an interrupted caller
        outcomes.add(function(words, _scratch.address(table.scratch)))

    run_together(work, min(thread_count(), tasks))
    if any(outcomes):
        raise IndexError(f"the kernel {kernel} went out of bounds")
