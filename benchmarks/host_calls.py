"""Times calls with a GPU driver that launches nothing, for `host`. It also runs on release 0.4.0.

Each line on stdin names a call, and the answer is its best processor time in seconds. The frames are small,
so that torch's own work on them is next to nothing.
"""

import importlib
import os
import sys
import time
from pathlib import Path

import torch

import torchvqa
from tests.ptx.driver import as_gpu

CHUNKS = 8


def ssim_loss():
    loss, (x, y) = torchvqa.SSIM().as_loss(), torch.rand(2, 1, 3, 16, 16)
    x.requires_grad_()
    return lambda: torch.autograd.grad(loss(x, y), x)


def vmaf(chunk_size):
    frames = torch.randint(256, (2, CHUNKS * int(chunk_size), 17, 17), dtype=torch.uint8)
    metric, videos = torchvqa.VMAF(), [torchvqa.Video(each) for each in frames]
    return lambda: metric.analyze(*videos, chunk_size=int(chunk_size), maps=False)


def best_seconds(call, spent=0.5):
    times = []
    while sum(times) < spent or len(times) < 3:
        start = time.thread_time()
        call()
        times.append(time.thread_time() - start)
    return min(times)


def pretend_to_be_a_gpu():
    """CPU tensors go to the CUDA back end, whose kernels are trusted, and their values are looked at once."""
    os.environ["TORCHVQA_KERNELS"] = "always"
    torch.set_num_threads(1)
    package = "kernels" if Path(torchvqa.__file__).with_name("kernels").is_dir() else "backends"
    back_ends = importlib.import_module(f"torchvqa.{package}.back_ends")
    back_ends.BACK_ENDS["cpu"], back_ends.Kernel.check = "cuda", lambda *_, **__: 0.0
    importlib.import_module("torchvqa.core.misreads")._has_values = lambda _: False


if __name__ == "__main__":
    pretend_to_be_a_gpu()
    with as_gpu(86, lambda *_: None):
        for line in sys.stdin:
            name, *arguments = line.split()
            print(best_seconds(globals()[name](*arguments)), flush=True)
