"""A 1080p H.264 pair, from the start of the process to its exit"""

import functools
import os
import tempfile

from benchmarks.measure import header, process, row
from benchmarks.media import damaged, pair
from torchvqa.assets.weights import download_folder, find_weights
from torchvqa.stages.regressor import V1_MODELS

USUAL = ["psnr,ssim,ms-ssim", "mc-ssim", "vmaf"]
ELEVEN = "psnr,ssim,ms-ssim,mc-ssim,vssim,wqa,tube-vqa,saliency-ssim,cnn-iqm,cnn-vqm,vmaf"
ROWS = [*USUAL, "wqa", "saliency-ssim", "vssim", "tube-vqa", "wmber", "cnn-iqm", "cnn-vqm", ELEVEN]
ROWS += ["vmaf-v1", "cambi", "pu-psnr,pu-ssim,pu-ms-ssim"]
_LIBVMAF = "import sys, tests.ffmpeg as f; f.libvmaf(*sys.argv[1:])"
_DECODE = "import sys, tests.ffmpeg as f; all(zip(*map(f.ffmpeg_frames, sys.argv[1:])))"


def score(distorted, reference, metrics, options):
    """The arguments of a `torchvqa score` process."""
    settings = ["-m", *metrics.split(), "--device", options.device]
    return ["-m", "torchvqa", "score", *distorted, *(["-r", reference] if reference else []), *settings]


@functools.cache
def start_up(repeats):
    """The (seconds, MB) that `import torch` takes."""
    return process(["-c", "import torch"], max(repeats, 2))


def run(options):
    seconds, bare = start_up(options.repeats)
    print(f"`import torch` alone takes {seconds:.1f} s and {bare:.0f} MB.")
    for bits in options.bits or (8, 10):
        print()
        _table(options, bits, options.metric or (ROWS if bits == 8 else USUAL), bare)


def _table(options, bits, rows, bare):
    distorted, reference = pair(options.frames, bits=bits)

    def beside_libvmaf(peer, arguments, **environment):
        """(seconds, MB) of both. They take turns, as a shared machine's speed drifts."""
        turns = [
            (process(["-c", _LIBVMAF, distorted, reference, *peer]), process(arguments, **environment))
            for _ in range(options.repeats)
        ]
        return [min(each) for each in zip(*turns, strict=True)]

    header(
        f"{options.frames} frames, {bits} bits", "libvmaf", "torchvqa", "first run", "MB above `import torch`"
    )
    if options.device.startswith("cuda"):
        rows = [*rows, *[f"{metrics} --decoder cuda" for metrics in rows if metrics in USUAL]]
    usual_peer = None
    for metrics in rows:
        files = ([damaged(distorted)], None) if metrics == "wmber" else ([distorted], reference)
        command = score(*files, metrics, options)
        with tempfile.TemporaryDirectory() as empty:
            environment = {"TORCHVQA_CACHE": empty, "TORCHVQA_WEIGHTS": _weights_folder()}
            # A CPU needs no program at all. Triton needs a C compiler, and nothing from a CUDA toolkit.
            environment |= {"PATH": ""} if options.device == "cpu" else {"TRITON_CACHE_DIR": empty}
            first = process(command, **environment)[0]
            (peer, _), (seconds, memory) = beside_libvmaf(_peer(metrics), command, **environment)
        row(
            "eleven in one pass" if metrics == ELEVEN else f"`{metrics}`",
            f"{peer:.1f} s",
            _share(seconds, peer),
            _share(first, peer),
            f"{memory - bare:.0f}",
        )
        if not (usual_peer and _peer(metrics)):
            usual_peer = peer
    decoding = process(["-c", _DECODE, distorted, reference], options.repeats)[0]
    row("decoding alone", f"{usual_peer:.1f} s", _share(decoding, usual_peer), "", "")


def _peer(metrics):
    """libvmaf's model and features: v0.6.1, unless it has that very metric."""
    if metrics == "vmaf-v1":
        return [find_weights(V1_MODELS[0])]
    return ["", "feature=name=cambi"] if metrics == "cambi" else []


def _weights_folder():
    """So that an empty cache costs no download."""
    return os.environ.get("TORCHVQA_WEIGHTS") or str(download_folder())


def _share(seconds, peer):
    return f"{seconds:.1f} s, {seconds / peer:.2f}"
