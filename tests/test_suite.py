"""The rules of the test run itself."""

import contextlib
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.selection import folders_of, in_turn
from torchvqa.parallel.workers import can_fork


def test_an_attempt_on_the_network_is_noted_even_if_it_is_swallowed(reached):
    with contextlib.suppress(OSError):
        socket.getaddrinfo("torchvqa.invalid", 443)
    code = "import urllib.request; urllib.request.urlopen('https://child.invalid/weights')"
    subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (reached[0], reached[1].split()[:2]) == ("torchvqa.invalid", ["CONNECT", "child.invalid:443"])
    reached.clear()


def test_a_share_begins_with_the_touched_folders_and_rotates_with_the_commit():
    touched = folders_of(
        ["torchvqa/ops/ssim/cpu.py", "tests/cli/test_score.py", "docs/metrics/ssim.md", "Makefile"]
    )
    assert touched == {"ops", "backends", "cli"}
    names = [f"tests/{folder}/test_x.py::test[{case}]" for folder in ("media", "cli") for case in range(20)]
    first, second = (in_turn(names, touched, commit) for commit in ("a", "b"))
    assert [name.split("/")[1] for _, name in first] == ["cli"] * 20 + ["media"] * 20
    assert first != second
    assert sorted(first) == sorted(second)


@pytest.mark.skipif(sys.platform != "linux", reason="workers are threads elsewhere")
def test_the_guard_of_the_network_leaves_workers_free_to_fork():
    assert can_fork()


def test_a_limit_on_builds_leaves_out_only_the_tests_that_build():
    command = ["-q", "-pno:cacheprovider", "--builds-for=0", "tests/metrics/test_gmsd.py"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *command],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "4 passed, 4 skipped" in done.stdout
    assert "lack of time" in done.stdout
