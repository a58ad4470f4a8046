"""Clocks, peak memory and tables."""

import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import torch


def milliseconds(function, device, repeats):
    """The best time, after a warm-up. Quick functions get more runs."""
    return in_turns([function], device, repeats, 1)[0]


def in_turns(functions, device, repeats, least_seconds=8):
    """`milliseconds` of each. They take turns, so that a busy spell of the machine slows them alike."""
    times = [[] for _ in functions]
    for function in functions:
        function()
    while len(times[0]) < repeats or sum(map(sum, times)) < least_seconds:
        for function, own in zip(functions, times, strict=True):
            _synchronise(device)
            start = time.perf_counter()
            function()
            _synchronise(device)
            own.append(time.perf_counter() - start)
    return [1000 * min(own) for own in times]


def peak_megabytes(function, device):
    """The most that torch's tensors held during a call, above what they held before."""
    if device.startswith("cuda"):
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        function()
        return (torch.cuda.max_memory_allocated(device) - before) / 1e6
    with torch.profiler.profile(
        activities=[torch.profiler.ProfilerActivity.CPU], profile_memory=True
    ) as profile:
        function()
    events = [event for event in profile.profiler.kineto_results.events() if event.name() == "[memory]"]
    held = peak = 0
    for event in sorted(events, key=lambda event: event.start_ns()):
        held += event.nbytes()
        peak = max(peak, held)
    return peak / 1e6


def seconds(arguments, repeats=1, **environment):
    """The best time of `python *arguments`, from start to exit."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        with _python(arguments, environment):
            pass
        times.append(time.perf_counter() - start)
    return min(times)


def megabytes(arguments):
    """The most that it and its workers hold, with shared pages counted once and mapped files left out.

    It is looked up twenty times a second, and only on Linux.
    """
    peak = 0
    with _python(arguments, {}) as process:
        while process.poll() is None:
            peak = max(peak, _kilobytes(process.pid))
            time.sleep(0.05)
    return peak * 1024 / 1e6


@contextmanager
def _python(arguments, environment):
    command = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(
            command, env=os.environ | environment, stdout=subprocess.DEVNULL, stderr=errors
        ) as process:
            yield process
        errors.seek(0)
        if "going on in torch" in (said := errors.read()) or process.returncode:
            raise RuntimeError(said)


def _kilobytes(process):
    try:
        own = re.search(r"Pss_Anon: +(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text())
        children = Path(f"/proc/{process}/task/{process}/children").read_text().split()
    except OSError:
        return 0
    return (int(own[1]) if own else 0) + sum(map(_kilobytes, children))


def in_parallel(function, jobs):
    """`function(*job)` for each job, a process with one thread on each core."""
    with multiprocessing.get_context("spawn").Pool(initializer=torch.set_num_threads, initargs=(1,)) as pool:
        return pool.starmap(function, jobs, chunksize=1)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _synchronise(device):
    if device.startswith("cuda"):
        torch.cuda.synchronize(device)
