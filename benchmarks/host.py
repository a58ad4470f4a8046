"""The host's time for a call on a GPU, with a driver that launches nothing"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import torch

import torchvqa
from benchmarks.host_calls import CHUNKS
from benchmarks.measure import header, row
from torchvqa.scoring import devices

ROOT, RELEASE, ITS_CHUNK = Path(__file__).parents[1], "e89dc1f", 8  # 0.4.0
FREE_BYTES = 23_000_000_000


def default_chunk():
    uncached = mock.patch.object(devices, "_gpu_budget", devices._gpu_budget.__wrapped__)
    with uncached, mock.patch.object(torch.cuda, "mem_get_info", return_value=(FREE_BYTES, None)):
        held = devices.gpu_bytes_a_pixel([torchvqa.VMAF()], True)
        return devices.chunk_length(1920 * 1080, torch.device("cuda"), bytes_a_pixel=held)


def timer(tree):
    """A process that times calls of the torchvqa in that folder."""
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("host_calls.py")],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(ROOT)])},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(process, call):
    print(call, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def run(options):
    archive = subprocess.run(
        ["git", "archive", RELEASE, "torchvqa", "weights"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        print(f"Left out: this needs a clone that has commit {RELEASE}.")
        return
    chunk = default_chunk()
    # For each row, the release's call and ours, with what each one's time is divided by.
    rows = {"SSIM loss with backward": [("ssim_loss", 1)] * 2}
    for length in (chunk, ITS_CHUNK):
        calls = [(f"vmaf {each}", CHUNKS * each) for each in (ITS_CHUNK, length)]
        rows[f"VMAF, a frame, in chunks of {length}"] = calls
    header("", "0.4.0, ms", "now, ms", "share")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        with timer(folder) as old, timer(ROOT) as new:
            for name, calls in rows.items():
                turns = [
                    [
                        seconds(process, call) / count
                        for process, (call, count) in zip((old, new), calls, strict=True)
                    ]
                    for _ in range(3 * options.repeats)
                ]
                before, now = (1000 * min(times) for times in zip(*turns, strict=True))
                row(name, f"{before:.3f}", f"{now:.3f}", f"{now / before:.2f}")
