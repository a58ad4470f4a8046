"""Threads that help with a kernel: torch's where they are at hand, and else our own.

Numba's and OpenMP's do not survive a fork, and OpenMP waits for each of its threads, which suits no decoder.
"""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import torch


class _Pool:
    """Lighter than `ThreadPoolExecutor`, whose futures cost as much as a small kernel."""

    def __init__(self) -> None:
        self.offers: SimpleQueue[tuple[list[Callable[[], None]], threading.Lock]] = SimpleQueue()
        self.size = 0

    def grow(self, size: int) -> None:
        with suppress(RuntimeError):  # no more threads can start; those that run do it all
            while self.size < size:
                threading.Thread(target=self._serve, name="torchvqa-kernel", daemon=True).start()
                self.size += 1

    def _serve(self) -> None:
        while True:
            work, claim = self.offers.get()
            if claim.acquire(blocking=False):
                try:
                    work[0]()
                finally:
                    claim.release()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.__init__)  # type: ignore[misc]


def run_together(work: Callable[[], None], threads: int) -> None:
    """Call `work` here, and on up to `threads` − 1 others that are free before it ends here."""
    if threads < 2:
        work()
        return
    _pool.grow(threads - 1)
    claims = [threading.Lock() for _ in range(min(threads - 1, _pool.size))]
    # It is emptied here: a helper that freed a tensor while Python exits would abort the process.
    lent = [work]
    for claim in claims:
        _pool.offers.put((lent, claim))
    try:
        work()
    finally:
        for claim in claims:  # waits for a helper that has begun, and keeps the others from beginning
            claim.acquire()
        lent.clear()


def run_on_openmp(function: Any, argument: Any, threads: int) -> bool:
    """Call a C function on torch's threads, which spin after its last step and would hold ours up.

    False if they cannot be reached.
    """
    if not (parallel := _openmp_parallel()) or not isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        return False
    parallel(function, argument, threads, 0)
    return True


@functools.cache
def _openmp_parallel() -> Any:
    """What `#pragma omp parallel` calls. On Linux, torch loads it for all to see."""
    if sys.platform == "linux" and torch.backends.openmp.is_available():
        return getattr(ctypes.CDLL(None), "GOMP_parallel", None)
    return None
