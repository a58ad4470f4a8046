"""A 1080p H.264 pair, from the start of the process to its exit"""

import functools
import tempfile

from benchmarks.measure import header, process, row
from benchmarks.media import damaged, pair

ROWS = ["psnr,ssim,ms-ssim", "mc-ssim", "vmaf", "saliency-ssim", "tube-vqa", "cnn-vqm", "wmber"]
_LIBVMAF = "import sys, tests.ffmpeg as f; f.libvmaf(*sys.argv[1:])"
_DECODE = "import sys, tests.ffmpeg as f; all(zip(*map(f.ffmpeg_frames, sys.argv[1:])))"


def score(distorted, reference, metrics, options, mode="always"):
    """The arguments of a `torchvqa score` process."""
    settings = ["-m", metrics, "--device", options.device, "--compile", mode]
    return ["-m", "torchvqa", "score", *distorted, *(["-r", reference] if reference else []), *settings]


@functools.cache
def start_up(repeats):
    """The seconds that `import torch` takes."""
    return process(["-c", "import torch"], max(repeats, 2))[0]


def run(options):
    distorted, reference = pair(options.frames)
    peer, peer_memory = process(["-c", _LIBVMAF, distorted, reference], max(options.repeats, 2))

    def share(seconds):
        return f"{seconds:.1f} s, {seconds / peer:.2f}"

    header(f"{options.frames} frames", "cache warm", "eager", "cold", "peak MB")
    row("libvmaf", share(peer), "", "", f"{peer_memory:.0f}")
    row(
        "decoding alone",
        share(process(["-c", _DECODE, distorted, reference], options.repeats)[0]),
        "",
        "",
        "",
    )
    row("`import torch` alone", share(start_up(options.repeats)), "", "", "")
    for metrics in options.metric or ROWS:
        alone = metrics == "wmber"
        job = (
            ([damaged(distorted)], None, metrics, options)
            if alone
            else ([distorted], reference, metrics, options)
        )
        eager = cold = ""
        with tempfile.TemporaryDirectory() as empty:
            caches = {"TORCHVQA_CACHE": empty, "TORCHINDUCTOR_CACHE_DIR": f"{empty}/inductor"}
            if options.cold:
                cold = share(process(score(*job), **caches)[0])
            else:
                caches = {}
                fill_cache(*job)
            warm, memory = process(score(*job, "auto"), options.repeats, **caches)
        if options.eager:
            eager = share(process(score(*job, "never"))[0])
        row(f"`{metrics}`", share(warm), eager, cold, f"{memory:.0f}")


def fill_cache(*job):
    """Build what is not built yet."""
    process([*score(*job), "--frames", "8"])
