"""What the GPU kernels issue for each pixel of a 1080p frame, compiled for sm_86 and run on the executor"""

import os
from unittest import mock

import torch

import torchvqa
from benchmarks.measure import header, row
from tests.ptx import sass
from tests.ptx.driver import executing
from torchvqa.backends import back_ends

SIZE = 1080, 1920


def cases():
    x, y = torch.rand(2, 1, 1, *SIZE, generator=torch.Generator().manual_seed(0))
    codes = [torchvqa.Video((255 * each).byte()) for each in (x, y)]
    flat = torchvqa.Video(torch.full((1, *SIZE), 30, dtype=torch.uint8))

    def trained(metric):
        return lambda: metric.as_loss()(x.detach().requires_grad_(), y).backward()

    return [
        ("ssim", "forward", lambda: torchvqa.SSIM()(x, y)),
        ("ssim", "forward, 8 bits", lambda: torchvqa.SSIM()(*codes)),
        ("ssim", "with backward", trained(torchvqa.SSIM())),
        ("ms-ssim", "with backward", trained(torchvqa.MSSSIM())),
        ("vmaf", "8 bits", lambda: torchvqa.VMAF()(*codes)),
        ("cambi", "a flat frame", lambda: torchvqa.create("cambi")(flat)),
    ]


def counted(call):
    """Instructions and bytes a pixel, and the most registers and spilled bytes of any kernel."""
    with (
        mock.patch.dict(back_ends.BACK_ENDS, cpu="cuda"),
        mock.patch.dict(back_ends._faults),
        mock.patch.dict(os.environ, TORCHVQA_KERNELS="always"),
        mock.patch.object(back_ends.Kernel, "check", return_value=0.0),
        executing(86, notes_sectors=True) as launches,
    ):
        call()
    totals = sum(sass.issued(each).total() for each in launches), sum(each.least_bytes() for each in launches)
    most = map(max, zip(*map(sass.resources, {each.compiled for each in launches}), strict=True))
    return *[round(total / (SIZE[0] * SIZE[1])) for total in totals], *most


def run(options):
    header("", "instructions", "bytes", "registers", "spilled bytes")
    for name, how, call in cases():
        if not options.metric or name in options.metric:
            row(f"`{name}`, {how}", *counted(call))
