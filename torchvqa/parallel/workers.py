"""Shares numbered tasks among workers: forked processes where that is safe, and threads elsewhere.

A fork takes the work and all that it has loaded along, so only results are pickled, and a program needs no
`if __name__ == "__main__"`.
"""

import ctypes
import gc
import mmap
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NamedTuple

from torchvqa.parallel.machine import release_memory

_KILL_WITH_PARENT = 1  # PR_SET_PDEATHSIG of prctl

_open_ends: set[Connection] = set()  # a worker that held another's pipe would hide that one's death


class Link(NamedTuple):
    """A worker's way to its parent. `busy()` counts the workers that have a task."""

    send: Callable[[Any], None]
    busy: Callable[[], int]


class Done(NamedTuple):
    """A task's last message."""

    result: Any


class Died(NamedTuple):
    """In place of `Done`, for a task that has ended all the workers that tried it."""

    cause: str


Work = Callable[[int, Link], Any]


def can_fork() -> bool:
    """Not once CUDA has started, nor while other threads are at work, whose locks would stay shut."""
    torch = sys.modules.get("torch")
    is_alone = all(thread.daemon or thread is threading.current_thread() for thread in threading.enumerate())
    return sys.platform == "linux" and is_alone and not (torch and torch.cuda.is_initialized())


def share_out(
    work: Work, tasks: int, workers: int, forks: bool, reach: int | None = None, tries: int = 2
) -> Generator[tuple[int, Any], None, None]:
    """(task, message) as they come. Close it to end the workers. What `work` raises is raised here.

    Tasks begin in order, and at most `reach` after the oldest that is not done. One whose worker dies begins
    again, and so repeats its messages.
    """
    waiting, attempts, busy = deque(range(tasks)), [0] * tasks, memoryview(mmap.mmap(-1, 4)).cast("i")
    idle: list[_Worker] = []
    running: dict[_Worker, int] = {}

    def hand_out() -> None:
        nonlocal workers
        busy[0] = min(len(running) + len(waiting), workers)
        while waiting and waiting[0] < min(running.values(), default=tasks) + (reach or tasks):
            if not idle:
                if len(running) >= workers:
                    return
                try:
                    idle.append(_Worker(work, lambda: max(busy[0], 1), forks))
                except OSError:  # the system gives no more processes
                    workers = max(len(running), 1)
                    idle.extend([] if running else [_Worker(work, lambda: 1, False)])
                    continue
            running[worker := idle.pop()] = task = waiting.popleft()
            attempts[task] += 1
            with suppress(OSError):  # if it is dead, reading will tell
                worker.end.send(task)

    if forks:
        release_memory()
    try:
        hand_out()
        while running:
            ready = wait([worker.end for worker in running])
            worker = next(worker for worker in running if worker.end in ready)
            task, message = running[worker], worker.receive()
            if isinstance(message, _Raised):
                raise message.error
            if isinstance(message, Done | Died):
                del running[worker]
                idle += [worker] * isinstance(message, Done)
                is_retried = isinstance(message, Died) and attempts[task] < tries
                waiting.extendleft([task] * is_retried)
                hand_out()
                if is_retried:
                    continue
            yield task, message
    finally:
        for step in (_Worker.stop, _Worker.join):
            for ending in [*idle, *running]:
                step(ending)


class _Raised(NamedTuple):
    error: BaseException


class _Worker:
    def __init__(self, work: Work, busy: Callable[[], int], forks: bool) -> None:
        self.end, theirs = Pipe()
        self._process, self._thread = 0, None
        _open_ends.update((self.end, theirs))
        if not forks:
            self._thread = threading.Thread(target=_serve, args=(work, theirs, busy), name="torchvqa-worker")
            self._thread.start()
            return
        try:
            self._process = _fork(lambda: _serve(work, theirs, busy), theirs)
        finally:
            _close(theirs)

    def receive(self) -> Any:
        try:
            return pickle.loads(self.end.recv_bytes())
        except (EOFError, OSError):
            self.stop()
            code = self.join()
            return Died(str(signal.strsignal(-code)).lower() if code < 0 else f"exit status {code}")

    def stop(self) -> None:
        """A thread ends at its next message."""
        _close(self.end)
        if self._process:
            with suppress(ProcessLookupError):
                os.kill(self._process, signal.SIGKILL)

    def join(self) -> int:
        """Gives a process's exit code."""
        process, self._process = self._process, 0
        if self._thread:
            self._thread.join()
        with suppress(ChildProcessError):  # the program reaps its children itself
            return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]) if process else 0
        return 0


def _serve(work: Work, end: Connection, busy: Callable[[], int]) -> None:
    def send(message: Any) -> None:
        end.send_bytes(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    try:
        with suppress(EOFError, OSError):  # the parent has hung up
            while True:
                task = end.recv()
                try:
                    send(Done(work(task, Link(send, busy))))
                except Exception as error:
                    send(_Raised(_portable(error)))
    finally:
        _close(end)


def _portable(error: Exception) -> Exception:
    where = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(str(error))
    copy.add_note(f"In a worker:\n{where}")
    return copy


def _fork(run: Callable[[], None], kept: Connection) -> int:
    """The child leaves Ctrl-C to its parent, ends with it, and never returns."""
    parent, collects = os.getpid(), gc.isenabled()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    gc.disable()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of idle threads
            child = os.fork()
        if child:
            return child
        status = 1
        try:
            # Freeing the parent's garbage could wait for threads that are not here.
            gc.freeze()
            gc.enable()
            ctypes.CDLL(None).prctl(_KILL_WITH_PARENT, signal.SIGKILL)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            with suppress(OSError):  # a progress bar may have held the stream's lock
                sys.stderr = open(2, "w", buffering=1, closefd=False)  # noqa: SIM115
            for end in _open_ends - {kept}:
                _close(end)
            if torch := sys.modules.get("torch"):
                torch.set_num_threads(1)  # OpenMP's threads do not survive a fork
            if os.getppid() == parent:
                run()
            status = 0
        finally:
            os._exit(status)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if collects:
            gc.enable()


def _close(end: Connection) -> None:
    _open_ends.discard(end)
    end.close()
