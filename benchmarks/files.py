"""A pair of files, from the start of the process to its exit, beside the fastest other tool"""

import functools
import os
import tempfile
from collections import defaultdict
from typing import NamedTuple

from benchmarks.measure import header, row, seconds
from benchmarks.media import as_y4m, damaged, pair
from torchvqa.assets.weights import download_folder, find_weights
from torchvqa.stages.regressor import V1_MODELS

USUAL = ["psnr,ssim,ms-ssim", "mc-ssim", "vmaf"]
ELEVEN = "psnr,ssim,ms-ssim,mc-ssim,vssim,wqa,tube-vqa,saliency-ssim,cnn-iqm,cnn-vqm,vmaf"
# No other tool that reads files has these.
WITH_A_YARDSTICK = [*USUAL[:2], "wqa", "saliency-ssim", "flicker", "vssim", "tube-vqa", "wmber", "cnn-iqm"]
WITH_A_YARDSTICK += ["cnn-vqm", "pu-psnr,pu-ssim,pu-ms-ssim", ELEVEN]
_ROWS_A_PEERS_RUN = 4
LIBVMAF = "-c", "import sys, tests.ffmpeg as f; f.libvmaf(*sys.argv[1:])"
_PSNR = "-c", "import sys, tests.ffmpeg as f; f.ffmpeg_filter('psnr', None, *sys.argv[1:])"
_DECODE = "-c", "import sys, tests.ffmpeg as f; all(zip(*map(f.ffmpeg_frames, sys.argv[1:])))"
IMPORT = "-c", "import torch"


class Row(NamedTuple):
    metrics: str
    files: tuple
    remark: str = ""

    @property
    def label(self):
        name = "eleven in one pass" if self.metrics == ELEVEN else f"`{self.metrics}`"
        return ", ".join(filter(None, [name, self.remark]))

    @property
    def peer(self):
        """Its name, and its arguments."""
        metrics = self.metrics.split()[0]
        if metrics == "psnr":
            return "FFmpeg's `psnr`", (*_PSNR, *self.files)
        options = {"vmaf-v1": [find_weights(V1_MODELS[0])], "cambi": ["", "feature=name=cambi"]}
        name = "libvmaf" if metrics in ("vmaf", *options) else "yardstick: libvmaf's VMAF"
        return name, (*LIBVMAF, *self.files, *options.get(metrics, []))


def score(distorted, reference, metrics, options):
    """The arguments of a `torchvqa score` process."""
    settings = ["-m", *metrics.split(), "--device", options.device]
    return ["-m", "torchvqa", "score", *distorted, *(["-r", reference] if reference else []), *settings]


@functools.cache
def start_up(repeats):
    """The seconds that `import torch` takes."""
    return seconds(IMPORT, max(repeats, 2))


def run(options):
    rows = [each for each in _rows(options) if each.metrics in (options.metric or [each.metrics])]
    times = defaultdict(list)
    for turn in range(options.repeats):  # in turns, as a shared machine's speed drifts
        since_its_run = defaultdict(int)
        for each in rows:
            peer = each.peer[1]
            if not since_its_run[peer] % _ROWS_A_PEERS_RUN:
                times[peer].append(seconds(peer))
            since_its_run[peer] += 1
            times[each].append(_ours(each, options, is_first=not turn))
        times[IMPORT].append(seconds(IMPORT, 2))
    bare, decoding = min(times[IMPORT]), seconds([*_DECODE, *pair(options.frames)], options.repeats)
    print(f"`import torch` alone takes {bare:.1f} s, and decoding the pair {decoding:.1f} s.\n")
    header(
        f"{options.frames} frames of 1080p H.264", "peer", "its time", "ours", "share", "less `import torch`"
    )
    for each in rows:
        (name, peer), ours = each.peer, min(times[each])
        theirs = min(times[peer])
        shares = f"{ours / theirs:.2f}", f"{(ours - bare) / theirs:.2f}"
        row(each.label, name, f"{theirs:.1f} s", f"{ours:.1f} s", *shares)


def _rows(options):
    usual, depths = pair(options.frames), options.bits or (8, 10)
    if 8 in depths:
        plain = tuple(map(as_y4m, usual))
        yield from (Row("vmaf", usual, remark) for remark in ("", "first run"))
        yield Row("vmaf", plain, "Y4M")
        yield Row("vmaf", pair(10 * options.frames, 360), f"{10 * options.frames} frames of 360p")
        yield from (Row("vmaf-v1", usual), Row("cambi", usual), Row("cambi", usual[:1] * 2, "no reference"))
        yield from (Row("psnr", usual), Row("psnr", plain, "Y4M"))
        yield from (Row(metrics, usual) for metrics in WITH_A_YARDSTICK)
    if 10 in depths:
        yield Row("vmaf", pair(options.frames, bits=10), "10 bits")
    if options.device.startswith("cuda"):
        yield from (Row(f"{metrics} --decoder cuda", usual) for metrics in USUAL)


def _ours(each, options, is_first):
    distorted, reference = (damaged(each.files[0]), None) if each.metrics == "wmber" else each.files
    command = score([distorted], None if reference == distorted else reference, each.metrics, options)
    # A CPU needs no program at all. Triton needs a C compiler, and nothing from a CUDA toolkit.
    environment = {"PATH": ""} if options.device == "cpu" else {}
    if each.remark == "first run":
        with tempfile.TemporaryDirectory() as empty:
            weights = os.environ.get("TORCHVQA_WEIGHTS") or str(download_folder())
            caches = {"TORCHVQA_CACHE": empty, "TRITON_CACHE_DIR": empty, "TORCHVQA_WEIGHTS": weights}
            return seconds(command, **environment, **caches)
    if is_first:
        seconds([*command, "--frames", 20])  # builds the kernels
    return seconds(command, **environment)
