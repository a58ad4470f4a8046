import json
import platform
import subprocess
import sys

import pytest

import torchvqa
from tests.media import streams
from torchvqa.media import ahead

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


def test_a_command_with_key_frames_found_ahead_ends_with_its_output_and_its_status(tmp_path):
    files = [
        streams.encode(tmp_path / name, options={"qp": qp, "g": "20", "preset": "ultrafast"}, size=(320, 240))
        for name, qp in (("x.mkv", "20"), ("r.mkv", "0"))
    ]
    assert files[1].stat().st_size > ahead._LEAST_BYTES
    flags = "score", files[0], "-r", files[1], "-j", "3", "--format", "json", "--fail-under", "psnr=99"
    done = subprocess.run([sys.executable, "-m", "torchvqa", *flags], capture_output=True, check=False)
    assert done.returncode == 3
    assert json.loads(done.stdout)["results"] == [torchvqa.score(*map(str, files), jobs=1).to_dict()]
