"""Ten times the frames, and four times the pixels"""

import tempfile
from pathlib import Path

from benchmarks.files import ROWS
from benchmarks.measure import header, process, row
from benchmarks.media import pair

# The clock is inside the process: start-up varies by more than a short clip takes.
_SCORE = """
import sys, timeit, pathlib, torchvqa, torchvqa.cli.process
torchvqa.cli.process.start_torch()
log, repeats, device, mode, *job = sys.argv[1:]
def score(**limit):
    torchvqa.score(*job, device=device, compile=mode, **limit)
score(frames=8)
times = timeit.repeat(score, "import gc; gc.enable()", number=1, repeat=int(repeats))
pathlib.Path(log).write_text(str(min(times)))
"""


def run(options):
    short, mode = options.frames // 10, "never" if options.eager else "always"
    print(f"Kernels run {'eagerly' if options.eager else 'compiled'}. Times are without start-up.\n")
    header("", f"1080p, {short} frames", f"1080p, {10 * short} frames", f"2160p, {short} frames")
    for metrics in options.metric or ROWS[:-1]:
        cells = []
        for frames, height in ((short, 1080), (10 * short, 1080), (short, 2160)):
            with tempfile.TemporaryDirectory() as folder:
                log, job = Path(folder, "seconds"), [options.device, mode, *pair(frames, height), metrics]
                memory = process(["-c", _SCORE, log, options.repeats, *job])[1]
                nanoseconds = float(log.read_text()) * 1e9 / (frames * height * height * 16 / 9)
            cells.append(f"{nanoseconds:.1f} ns a pixel, {memory:.0f} MB")
        row(f"`{metrics}`", *cells)
