"""The cores and the memory that this process may use, also inside a container."""

import ctypes
import gc
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/")


def core_count() -> int:
    """Those of its affinity, or fewer under a quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        shares = _numbers(group / "cpu.max") or [
            number for name in ("quota", "period") for number in _numbers(group / f"cpu.cfs_{name}_us")
        ]
        if len(shares) == 2 and min(shares) > 0:
            cores = min(cores, math.ceil(shares[0] / shares[1]))
    return cores


def free_memory() -> float:
    """In bytes; infinite where the system does not say. Cached files count as free."""
    free = min(
        (1024.0 * kilobytes for kilobytes in _numbers(ROOT / "proc/meminfo", "MemAvailable:")),
        default=math.inf,
    )
    for group in _groups("memory"):
        limit = _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes")
        held = _numbers(group / "memory.stat", "anon") or _numbers(group / "memory.stat", "total_rss")
        free = min([free, *[amount - sum(held) for amount in limit]])
    return free


def release_memory() -> None:
    """Before a fork. What glibc keeps for later would be copied by each worker that reuses it."""
    gc.collect(1)  # decoders lie in cycles; the oldest objects are many, and are not theirs
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's control group and of those above it, in both versions' layouts."""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            mount = ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            yield from (mount / folder for folder in (group, *group.parents))


def _numbers(path: Path, label: str = "") -> list[int]:
    """The whole numbers that begin a file, or that follow a label at a line's start."""
    found = re.search(rf"^{label}{r'[ ]+' if label else ''}(-?\d+(?: \d+)*)", _text(path), re.MULTILINE)
    return [int(word) for word in found[1].split()] if found else []


def _text(path: Path) -> str:
    with suppress(OSError, ValueError):
        return path.read_text()
    return ""
