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

    def beside_libvmaf(arguments, **caches):
        """(seconds, MB) of both. They take turns, as a shared machine's speed drifts."""
        turns = [
            (process(["-c", _LIBVMAF, distorted, reference]), process(arguments, **caches))
            for _ in range(options.repeats)
        ]
        return [min(each) for each in zip(*turns, strict=True)]

    header(f"{options.frames} frames", "libvmaf", "cache warm", "eager", "cold", "peak MB")
    (peer, peer_memory), (decoding, _) = beside_libvmaf(["-c", _DECODE, distorted, reference])
    row("libvmaf", f"{peer:.1f} s", "", "", "", f"{peer_memory:.0f}")
    row("decoding alone", f"{peer:.1f} s", _share(decoding, peer), "", "", "")
    row("`import torch` alone", f"{peer:.1f} s", _share(start_up(options.repeats), peer), "", "", "")
    for metrics in options.metric or ROWS:
        files = ([damaged(distorted)], None) if metrics == "wmber" else ([distorted], reference)
        job = (*files, metrics, options)
        eager = cold = None
        with tempfile.TemporaryDirectory() as empty:
            caches = {"TORCHVQA_CACHE": empty, "TORCHINDUCTOR_CACHE_DIR": f"{empty}/inductor"}
            if options.cold:
                cold = process(score(*job), **caches)[0]
            else:
                caches = {}
                fill_cache(*job)
            (peer, _), (warm, memory) = beside_libvmaf(score(*job, "auto"), **caches)
        if options.eager:
            eager = process(score(*job, "never"))[0]
        shares = [_share(seconds, peer) for seconds in (warm, eager, cold)]
        row(f"`{metrics}`", f"{peer:.1f} s", *shares, f"{memory:.0f}")


def _share(seconds, peer):
    return "" if seconds is None else f"{seconds:.1f} s, {seconds / peer:.2f}"


def fill_cache(*job):
    """Build what is not built yet."""
    process([*score(*job), "--frames", "8"])
