import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import torch

from torchvqa.parallel.workers import Died, Done, can_fork, share_out

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are threads there")
either_kind = pytest.mark.parametrize(
    "forks", [pytest.param(True, marks=only_linux), False], ids=["processes", "threads"]
)


@either_kind
def test_each_task_gives_its_messages_and_then_its_result(forks):
    found = list(share_out(lambda task, link: link.send(-task) or task * task, 7, 3, forks))
    for task in range(7):
        assert [message for number, message in found if number == task] == [-task, Done(task * task)]


@either_kind
def test_an_error_reaches_the_caller(forks):
    with pytest.raises(ZeroDivisionError):
        list(share_out(lambda task, _: 1 / (task - 2), 4, 2, forks))


@either_kind
def test_no_task_begins_far_ahead_of_a_slow_one(forks):
    done = [
        task for task, _ in share_out(lambda task, _: time.sleep(0.3 * (task == 0)), 6, 2, forks, reach=3)
    ]
    assert done.index(0) < done.index(3)


@either_kind
def test_closing_leaves_no_worker(forks):
    def work(_, link):
        while True:
            link.send((os.getpid(), threading.current_thread().name))

    with closing(share_out(work, 2, 2, forks)) as messages:
        process, name = next(messages)[1]
    if forks:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)
    else:
        assert name not in [thread.name for thread in threading.enumerate()]


@only_linux
def test_a_task_whose_worker_dies_is_tried_once_more(tmp_path):
    def work(task, _):
        if task == 1 or (task == 2 and not (tmp_path / "tried").exists()):
            (tmp_path / ("tried" if task == 2 else "other")).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return task

    assert dict(share_out(work, 4, 2, True)) == {0: Done(0), 1: Died("killed"), 2: Done(2), 3: Done(3)}


@only_linux
def test_threads_do_the_work_if_no_process_can_start(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert dict(share_out(lambda task, _: task, 3, 2, True)) == {task: Done(task) for task in range(3)}


def test_nothing_forks_beside_other_threads_or_after_cuda_has_started(monkeypatch):
    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(can_fork).result()
        assert not can_fork()
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    assert not can_fork()
