"""A 1080p H.264 pair, from the start of the process to its exit"""

import tempfile

from benchmarks.measure import header, process, row
from benchmarks.media import pair

ROWS = ["psnr,ssim,ms-ssim", "mc-ssim"]
_LIBVMAF = "import sys, tests.ffmpeg as f; f.libvmaf(*sys.argv[1:])"
_DECODE = "import sys, tests.ffmpeg as f; all(zip(*map(f.ffmpeg_frames, sys.argv[1:])))"


def score(distorted, reference, metrics, options, mode="always"):
    """The arguments of a `torchvqa score` process."""
    settings = ["-m", metrics, "--device", options.device, "--compile", mode]
    return ["-m", "torchvqa", "score", *distorted, "-r", reference, *settings]


def run(options):
    distorted, reference = pair(options.frames)
    peer, peer_memory = process(["-c", _LIBVMAF, distorted, reference], options.repeats)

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
    row("`import torch` alone", share(process(["-c", "import torch"], options.repeats)[0]), "", "", "")
    for metrics in options.metric or ROWS:
        job = [distorted], reference, metrics, options
        eager = cold = ""
        with tempfile.TemporaryDirectory() as empty:
            caches = (
                {}
                if options.warm_only
                else {"TORCHVQA_CACHE": empty, "TORCHINDUCTOR_CACHE_DIR": f"{empty}/inductor"}
            )
            first = process(score(*job), **caches)[0]
            warm, memory = process(score(*job, "auto"), options.repeats, **caches)
        if not options.warm_only:
            eager, cold = share(process(score(*job, "never"))[0]), share(first)
        row(f"`{metrics}`", share(warm), eager, cold, f"{memory:.0f}")
