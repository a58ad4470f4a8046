"""SSIM on one 1080p luma frame"""

import functools
import importlib.util

import kornia
import piq
import piqa
import pytorch_msssim
import torch
from torchmetrics.functional.image import structural_similarity_index_measure

import torchvqa
from benchmarks.measure import header, in_turns, milliseconds, peak_megabytes, row
from tests.footage import compressed, footage, scaled


def run(options):
    reference = scaled(footage("bigbuckbunny", 1, 30), 1920, 1080)
    x, y = (video.to_float().y.to(options.device) for video in (compressed(reference, 30), reference))
    peers = {
        "pytorch-msssim": functools.partial(pytorch_msssim.ssim, data_range=1),
        "piq": functools.partial(piq.ssim, downsample=False),
        "piqa": piqa.SSIM(n_channels=1).to(options.device),
        "kornia": functools.partial(kornia.metrics.ssim, window_size=11),
        "torchmetrics": functools.partial(structural_similarity_index_measure, data_range=1.0),
    }
    if options.device.startswith("cuda") and importlib.util.find_spec("fused_ssim"):
        peers["fused-ssim"] = functools.partial(_fused, importlib.import_module("fused_ssim").fused_ssim)
    ours = {"torchvqa": torchvqa.SSIM()}
    figures = {
        name: forward_and_backward(function, x, y, options) for name, function in (peers | ours).items()
    }
    best = [min(figures[name][column] for name in peers) for column in (0, 1)]
    header("", "forward, ms", "speed-up", "with backward, ms", "speed-up", "peak MB")
    for name, (forward, both, peak) in figures.items():
        row(
            name,
            f"{forward:.1f}",
            f"{best[0] / forward:.1f}×",
            f"{both:.1f}",
            f"{best[1] / both:.1f}×",
            f"{peak:.0f}",
        )
    print()
    _padding(x, y, options)


def _padding(x, y, options):
    header('`padding="same"` against the default', "forward", "with backward")
    for name, pair in {
        "1080p luma": (x, y),
        "800×800 RGB": [each[..., :800, :800].repeat(1, 3, 1, 1) for each in (x, y)],
    }.items():
        metrics, tracked = (torchvqa.SSIM(padding="same"), torchvqa.SSIM()), pair[0].clone().requires_grad_()
        forward = [functools.partial(metric, *pair) for metric in metrics]
        both = [functools.partial(_step, metric, tracked, pair[1]) for metric in metrics]
        times = [in_turns(steps, options.device, options.repeats, 2) for steps in (forward, both)]
        row(name, *[f"{padded / plain:.2f}" for padded, plain in times])


def _step(function, x, y):
    torch.autograd.grad(function(x, y).mean(), x)


def _fused(function, x, y):
    """It keeps what backward needs only if it is told to."""
    return function(x, y, padding="valid", train=x.requires_grad)


def forward_and_backward(function, x, y, options):
    """(ms forward, ms with backward, peak MB with backward)."""
    step = functools.partial(_step, function, x.clone().requires_grad_(), y)
    with torch.no_grad():
        forward = milliseconds(lambda: function(x, y), options.device, options.repeats)
    return forward, milliseconds(step, options.device, options.repeats), peak_megabytes(step, options.device)
