import os

import pytest

from torchvqa.parallel import machine

V2 = {"proc/self/cgroup": "0::/pods/one\n", "proc/meminfo": "MemTotal: 9 kB\nMemAvailable:   8000 kB\n"}
V1 = V2 | {"proc/self/cgroup": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n"}
CASES = {
    "no limits": (V2 | {"pods/one/cpu.max": "max 100000\n", "pods/one/memory.max": "max\n"}, 64, 8_192_000),
    "its own": (
        V2
        | {"pods/one/cpu.max": "250000 100000\n", "pods/one/memory.max": "5000\n"}
        | {"pods/one/memory.stat": "anon 1000\nfile 3000\nanon_thp 7\n"},
        3,
        4000,
    ),
    "a parent's": (V2 | {"pods/cpu.max": "50000 100000\n", "pods/memory.max": "700\n"}, 1, 700),
    "version 1, mounted at the container": (
        V1
        | {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}
        | {"memory/memory.limit_in_bytes": "900\n", "memory/memory.stat": "rss 1\ntotal_rss 100\n"},
        4,
        800,
    ),
    "version 1, no quota": (
        V1 | {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "9\n"},
        64,
        8_192_000,
    ),
    "another system": ({}, 64, float("inf")),
}


@pytest.mark.parametrize(("files", "cores", "memory"), CASES.values(), ids=CASES)
def test_a_containers_limits_count(tmp_path, monkeypatch, files, cores, memory):
    for name, text in files.items():
        path = tmp_path / ("" if name.startswith("proc") else "sys/fs/cgroup") / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert (machine.core_count(), machine.free_memory()) == (cores, memory)
