"""Runs tests on the CUDA back end, in a process of their own: Triton reads its mode when it is imported."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("triton")


def run_on_triton(*arguments, interpret):
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-qx",
            "-pno:cacheprovider",
            "-ptests.backends.on_triton",
            *arguments,
        ],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"TRITON_INTERPRET": str(int(interpret))},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]


def test_the_kernels_have_the_cpus_properties_in_the_interpreter(request):
    more = ["--slow"] * request.config.getoption("--slow")
    run_on_triton("tests/ops", "-mkernel", *more, interpret=True)


def test_metrics_and_fallbacks_in_the_interpreter(request):
    more = ["--slow"] * request.config.getoption("--slow")
    run_on_triton("tests/backends/interpreted.py", *more, interpret=True)


@pytest.mark.cuda
def test_the_kernels_have_the_cpus_properties_on_a_gpu():
    run_on_triton("tests/ops", "-mkernel", interpret=False)
