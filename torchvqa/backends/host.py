"""What a job on files tells a CPU's kernels. None of it changes a digit."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch


class _Host(threading.local):
    threads: Callable[[], int] | None = None
    rehearsal: Callable[[], object] | None = None


_host, _forks = _Host(), list[None]()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(None))


@contextmanager
def hosting(threads: Callable[[], int], rehearsal: Callable[[], object] | None) -> Iterator[None]:
    """For all that this thread does inside.

    Args:
        threads: is asked at each launch, so a worker can take the cores of those that have finished.
        rehearsal: launches all the job's kernels, so that those that are missing can be built side by side.
    """
    before, (_host.threads, _host.rehearsal) = (_host.threads, _host.rehearsal), (threads, rehearsal)
    try:
        yield
    finally:
        _host.threads, _host.rehearsal = before


def thread_count() -> int:
    """For a kernel. Outside a job, as many as torch uses."""
    return (_host.threads or torch.get_num_threads)()


def is_in_a_job() -> bool:
    """Whether this thread is inside `hosting`."""
    return _host.threads is not None


def follows_torch() -> bool:
    """Whether kernels may run on torch's own threads: outside a job, in a process that was not forked."""
    return not (is_in_a_job() or _forks)


def take_rehearsal() -> Callable[[], object] | None:
    """Only the first to ask gets it."""
    rehearsal, _host.rehearsal = _host.rehearsal, None
    return rehearsal
