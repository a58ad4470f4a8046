"""The property tests once more, with every index checked, and with vectors of the other width."""

import pytest

from tests.backends.elsewhere import by_subject, kernel_tests, run_pytest
from tests.selection import slow
from torchvqa.backends.cpu.processor import LANES

# Vectors of any width compile for any processor, so those of AVX-512 can be tried without it.
BEFORE = """
import importlib.util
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
"""


@by_subject
@pytest.mark.parametrize("lanes", [LANES, slow(8 if LANES == 16 else 16)])
def test_no_kernel_leaves_its_arrays(lanes, subject):
    run_pytest(
        *kernel_tests(subject),
        thorough=bool(subject),
        before=BEFORE.format(lanes=lanes),
        NUMBA_BOUNDSCHECK="1",
    )


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["ssim", "block_search", "block_ssim"])
def test_the_other_builds_as_they_are_shipped(subject):
    run_pytest(*kernel_tests(subject), thorough=True)
