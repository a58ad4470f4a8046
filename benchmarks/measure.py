"""Clocks, peak memory and tables."""

import multiprocessing
import os
import subprocess
import sys
import time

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


# A child inherits its parent's peak memory, so a small process stands between us and the one measured.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000)
"""


def process(arguments, repeats=1, **environment):
    """(seconds, peak MB) of `python *arguments`, from start to exit."""
    runs = []
    for _ in range(repeats):
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, env=os.environ | environment, capture_output=True, text=True, check=False
        )
        if done.returncode or "going on in torch" in done.stderr:
            raise RuntimeError(done.stderr)
        runs.append(tuple(map(float, done.stdout.split())))
    return min(runs)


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
