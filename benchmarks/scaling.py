"""Ten times the frames, and four times the pixels"""

import tempfile
from pathlib import Path

from benchmarks.files import USUAL
from benchmarks.measure import header, megabytes, row
from benchmarks.media import pair

_SMALL_HEIGHT, _SMALL_FRAMES = 90, 20_000

# The clock is inside the process: start-up varies by more than a short clip takes.
_SCORE = """
import sys, timeit, pathlib, torchvqa, torchvqa.cli.process
torchvqa.cli.process.start_torch()
log, repeats, device, *job = sys.argv[1:]
def score(**settings):
    torchvqa.score(*job, device=device, **settings)
score(frames=8, compile="always")
times = timeit.repeat(score, "import gc; gc.enable()", number=1, repeat=int(repeats))
pathlib.Path(log).write_text(str(min(times)))
"""


def run(options):
    short = options.frames // 10
    _table(options, options.metric or USUAL, [(short, 1080), (10 * short, 1080), (short, 2160)])
    print()
    small = [(_SMALL_FRAMES // 10, _SMALL_HEIGHT), (_SMALL_FRAMES, _SMALL_HEIGHT)]
    _table(options, options.metric or ["psnr,ssim", "mc-ssim", "vmaf"], small)


def _table(options, rows, clips):
    header("", *[f"{height}p, {frames} frames" for frames, height in clips])
    for metrics in rows:
        _measure(options, metrics, 8, clips[0][1])  # builds the kernels, which takes memory of its own
        row(f"`{metrics}`", *[_measure(options, metrics, *clip) for clip in clips])


def _measure(options, metrics, frames, height):
    with tempfile.TemporaryDirectory() as folder:
        log, job = Path(folder, "seconds"), [options.device, *pair(frames, height), metrics]
        memory = megabytes(["-c", _SCORE, log, options.repeats, *job])
        nanoseconds = float(log.read_text()) * 1e9 / (frames * height * height * 16 / 9)
    return f"{nanoseconds:.1f} ns a pixel, {memory:.0f} MB"
