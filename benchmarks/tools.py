"""Metrics that another tool is known for, beside that tool"""

import os
import subprocess
import sys
import time
from pathlib import Path

import torch

import torchvqa
from benchmarks.files import LIBVMAF, score, start_up
from benchmarks.measure import header, in_turns, megabytes, row, seconds
from benchmarks.media import pair

_FILTER = "-c", "import sys, tests.ffmpeg as f; f.ffmpeg_filter(sys.argv[1], None, *sys.argv[2:])"
_CVVDP_FRAMES = {"forward": 6, "with backward": 2}  # the package keeps gigabytes for each frame


def _rows(options):
    """Our metric, the peer's name and its command."""
    ours, files = [sys.executable], pair(options.frames)
    if vszip := os.environ.get("VSZIP_PYTHON"):
        yield "ssimulacra2", "vszip", [vszip, Path(__file__).with_name("vszip.py"), *files]
    else:
        print("ssimulacra2 is left out: VSZIP_PYTHON names no Python with vapoursynth-vszip and av.\n")
    yield "xpsnr", "FFmpeg", [*ours, *_FILTER, "xpsnr", *files[::-1]]
    yield "ssim:convention=ffmpeg", "FFmpeg", [*ours, *_FILTER, "ssim", *files]
    yield "psnr-hvs", "libvmaf", [*ours, *LIBVMAF, *files, "", "feature=name=psnr_hvs"]
    yield "ciede2000", "libvmaf", [*ours, *LIBVMAF, *files, "", "feature=name=ciede"]
    for metric in ("vqm", "delta-e-itp:transfer=pq", "gmsd"):
        yield metric, "yardstick: libvmaf's VMAF", [*ours, *LIBVMAF, *files]


def _seconds(command):
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def run(options):
    def is_wanted(metric):
        return metric.partition(":")[0] in (options.metric or [metric.partition(":")[0]])

    rows, (distorted, reference) = (
        [each for each in _rows(options) if is_wanted(each[0])],
        pair(options.frames),
    )
    header(
        f"{options.frames} frames of 1080p H.264", "peer", "its time", "ours", "share", "less `import torch`"
    )
    for metric, name, peer in rows:
        command = score([distorted], reference, metric, options)
        seconds([*command, "--frames", 60])  # builds the kernels
        repeats = 1 if metric == "ciede2000" else options.repeats  # libvmaf takes minutes
        theirs, ours = map(
            min, zip(*[(_seconds(peer), seconds(command)) for _ in range(repeats)], strict=True)
        )
        shares = f"{ours / theirs:.2f}", f"{(ours - start_up(options.repeats)) / theirs:.2f}"
        row(f"`{metric}`", name, f"{theirs:.1f} s", f"{ours:.1f} s", *shares)
    if is_wanted("cvvdp"):
        print()
        _cvvdp(options)


def _cvvdp(options):
    import pycvvdp

    files, device = pair(options.frames), torch.device(options.device)
    package = pycvvdp.cvvdp(display_name="standard_4k", device=device, quiet=True)
    metric = torchvqa.CVVDP(display="standard_4k", fps=25)
    header("`cvvdp` on RGB tensors of 1080p", "the package, ms a frame", "ours", "times as fast")
    for how, count in _CVVDP_FRAMES.items():
        x, y = (torchvqa.read_video(name, frames=count).to_rgb().clamp(0, 1).to(device) for name in files)
        x.requires_grad_(how != "forward")
        scores = (
            lambda x=x, y=y: package.predict(x, y, dim_order="BFCHW", frames_per_second=25)[0],
            lambda x=x, y=y: metric(x, y).sum(),
        )
        calls = [lambda each=each, x=x: each().backward() if x.requires_grad else each() for each in scores]
        theirs, ours = in_turns(calls, options.device, 1, least_seconds=0)
        row(f"{how}, {count} frames", f"{theirs / count:.0f}", f"{ours / count:.0f}", f"{theirs / ours:.1f}")
    print()
    header("`cvvdp` on files", "ms a frame, whole process", "peak memory, MB")
    command = score(files[:1], files[1], "cvvdp", options)
    seconds([*command, "--frames", 10])
    for count in (options.frames // 6, options.frames // 2):
        start = time.perf_counter()
        held = megabytes([*command, "--frames", count])
        row(f"{count} frames", f"{1000 * (time.perf_counter() - start) / count:.0f}", f"{held:.0f}")
