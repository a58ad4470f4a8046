"""Runs an iterator ahead on a thread."""

import itertools
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")
_NICENESS = 5  # more would starve it on a busy machine


class Prefetcher(Generic[T]):
    """Iterates over (item, is_last). An error reaches the consumer in order.

    The thread starts once `has_a_core()`. Until then items are made on demand, and are still in the cache.
    """

    def __init__(self, items: Iterator[T], has_a_core: Callable[[], bool]) -> None:
        self._items, self._has_a_core = _marking_the_last(items), has_a_core
        self._queue: queue.Queue[tuple[T, bool] | BaseException] = queue.Queue(1)
        self._closing = threading.Event()
        self._finished = False
        self._thread: threading.Thread | None = None
        self._start_if_it_helps()

    def __iter__(self) -> "Prefetcher[T]":
        return self

    def __next__(self) -> tuple[T, bool]:
        if self._finished:
            raise StopIteration
        if not self._start_if_it_helps():
            return next(self._items)
        entry = self._queue.get()
        self._finished = isinstance(entry, BaseException) or entry[1]
        if isinstance(entry, BaseException):
            raise entry
        return entry

    def close(self) -> None:
        """Stop the thread, and wait until it no longer touches the iterator."""
        self._closing.set()
        self._finished = True
        while self._thread and self._thread.is_alive():
            while not self._queue.empty():
                self._queue.get()
            self._thread.join(0.002)

    def _start_if_it_helps(self) -> bool:
        if self._thread is None and self._has_a_core():
            self._thread = threading.Thread(target=self._produce, name="torchvqa-decode", daemon=True)
            self._thread.start()
        return self._thread is not None

    def _produce(self) -> None:
        _give_way()
        try:
            while not self._closing.is_set():
                self._queue.put(entry := next(self._items))
                if entry[1]:
                    return
        except BaseException as error:
            self._queue.put(error)


def _marking_the_last(items: Iterator[T]) -> Iterator[tuple[T, bool]]:
    for held in itertools.islice(items, 1):
        for item in items:
            yield held, False
            held = item
        yield held, True


def _give_way() -> None:
    """Scoring waits for any of its threads that is interrupted, so this one takes the idle moments."""
    if sys.platform == "linux":  # elsewhere it would hold for the whole process
        with suppress(OSError):
            os.nice(_NICENESS)
