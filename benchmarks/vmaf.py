"""VMAF on two 1080p frames in memory"""

import torch
import vmaf_torch

import torchvqa
from benchmarks.measure import header, milliseconds, row
from tests.footage import compressed, footage, scaled


def run(options):
    reference = scaled(footage("bigbuckbunny", 2, 30), 1920, 1080)
    x, y = (
        video.to_float().y.unsqueeze(2).to(options.device) for video in (compressed(reference, 30), reference)
    )
    peer, tracked = vmaf_torch.VMAF().to(options.device), x.clone().requires_grad_()
    times = {}
    for name, function in {
        "vmaf-torch": lambda x, y: peer(255 * y[0], 255 * x[0]),
        "torchvqa": torchvqa.VMAF(),
    }.items():
        steps = (
            (lambda f=function: f(x, y)),
            (lambda f=function: torch.autograd.grad(f(tracked, y).mean(), tracked)),
        )
        times[name] = [milliseconds(step, options.device, options.repeats) / 2 for step in steps]
    header("", "forward, ms a frame", "speed-up", "with backward", "speed-up")
    for name, own in times.items():
        row(
            name,
            *[
                cell
                for ms, base in zip(own, times["vmaf-torch"], strict=True)
                for cell in (f"{ms:.1f}", f"{base / ms:.1f}×")
            ],
        )
