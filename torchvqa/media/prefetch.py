"""Runs an iterator ahead on a thread."""

import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")
_NICENESS = 5  # more would starve it on a busy machine


class Prefetcher(Generic[T]):
    """Iterates over (item, is_last), at most `depth` items ahead. An error reaches the consumer in order."""

    def __init__(self, items: Iterator[T], depth: int = 1) -> None:
        self._queue: queue.Queue[tuple[T, bool] | BaseException] = queue.Queue(depth)
        self._closing = threading.Event()
        self._finished = False
        self._thread = threading.Thread(
            target=self._produce, args=(items,), name="torchvqa-decode", daemon=True
        )
        self._thread.start()

    def __iter__(self) -> "Prefetcher[T]":
        return self

    def __next__(self) -> tuple[T, bool]:
        if self._finished:
            raise StopIteration
        entry = self._queue.get()
        self._finished = isinstance(entry, BaseException) or entry[1]
        if isinstance(entry, BaseException):
            raise entry
        return entry

    def close(self) -> None:
        """Stop the thread, and wait until it no longer touches the iterator."""
        self._closing.set()
        self._finished = True
        while self._thread.is_alive():
            while not self._queue.empty():
                self._queue.get()
            self._thread.join(0.01)

    def _produce(self, items: Iterator[T]) -> None:
        _give_way()
        try:
            held = next(items)
            for item in items:
                self._queue.put((held, False))
                held = item
                if self._closing.is_set():
                    return
            self._queue.put((held, True))
        except BaseException as error:
            self._queue.put(error)


def _give_way() -> None:
    """Scoring waits for any of its threads that is interrupted, so this one takes the idle moments."""
    if sys.platform == "linux":  # elsewhere it would hold for the whole process
        with suppress(OSError):
            os.nice(_NICENESS)
