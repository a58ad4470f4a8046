"""Runs the kernels' tests once more in a new process, where Numba reads other settings."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.selection import slow
from torchvqa.ops.discovery import every_kernel

SUBJECTS = sorted({kernel.definition.__module__.split(".")[-2] for kernel in every_kernel()})
# The quick run takes every kernel in its first build. The slow one takes each subject in all its builds.
by_subject = pytest.mark.parametrize("subject", [pytest.param(None, id="all"), *map(slow, SUBJECTS)])


def kernel_tests(subject):
    return ["-mkernel and not ptx and not cuda", f"tests/ops/test_{subject}.py" if subject else "tests/ops"]


def run_pytest(*arguments, thorough, before="", **environment):
    """`before` is Python that runs first."""
    flags = [
        "-qx",
        "-pno:cacheprovider",
        "-Wignore::pytest.PytestWarning",
        *arguments,
        *["--slow"] * thorough,
    ]
    done = subprocess.run(
        [sys.executable, "-c", f"import sys, pytest\n{before}\nsys.exit(pytest.main({flags!r}))"],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment | {"TEST_BUILDS": "4" if thorough else "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
