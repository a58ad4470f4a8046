"""The property tests once more, with every index checked."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# Vectors of any width compile for any processor, so those of AVX-512 can be tried without it.
RUN = """
import importlib.util, sys, pytest
name = "torchvqa.backends.cpu.processor"
spec = importlib.util.spec_from_file_location(name, name.replace(".", "/") + ".py")
sys.modules[name] = processor = importlib.util.module_from_spec(spec)
spec.loader.exec_module(processor)
processor.LANES = {lanes}

import torch
from torchvqa.backends.cpu.arguments import Grid, Scratch
from torchvqa.backends.cpu.launch import launch
short, vectors, spare = torch.zeros(63), torch.zeros(2, dtype=torch.int64), Scratch(64)
with pytest.raises(IndexError):  # the checks are on
    launch("torchvqa.ops.block_ssim.loops.block_ssim", 1, short, short, Grid(8, 8, 1, 1), vectors, 1.0, 1.0,
           short, spare, spare, variant=(8, 8))
flags = ["-qx", "-pno:cacheprovider", "-Wignore::pytest.PytestWarning"]
sys.exit(pytest.main([*flags, "tests/ops", "-mkernel"]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [8, 16])
def test_no_kernel_leaves_its_arrays(lanes):
    done = subprocess.run(
        [sys.executable, "-c", RUN.format(lanes=lanes)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
