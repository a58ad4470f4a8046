"""How many threads a CPU's kernels use. It changes no digit."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch

_job = threading.local()


def thread_count() -> int:
    """As many as torch uses, unless this thread is inside `using_threads`."""
    count: Callable[[], int] = getattr(_job, "count", torch.get_num_threads)
    return count()


@contextmanager
def using_threads(count: Callable[[], int]) -> Iterator[None]:
    """`count` is asked at each launch, so a worker can take the cores of those that have finished."""
    before, _job.count = getattr(_job, "count", torch.get_num_threads), count
    try:
        yield
    finally:
        _job.count = before
