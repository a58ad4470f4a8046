import platform
import subprocess
import sys

import pytest

PAGES = 10_000
FAULTS = f"""
import resource
from torchvqa.cli.process import start_torch
start_torch()
import torch
def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    torch.ones({PAGES} * 1024)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
print(min(faults() for _ in range(20)))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_command_reuses_the_memory_of_a_large_plane():
    assert int(subprocess.check_output([sys.executable, "-c", FAULTS])) < 10
