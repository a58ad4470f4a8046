"""What more cores give, what cannot be shared among them, and what a worker's memory is"""

import json
import os
import tempfile
from pathlib import Path

from benchmarks.files import score
from benchmarks.measure import header, megabytes, row, seconds
from benchmarks.media import looped, pair

# The clocks start after the import. The parent's own processor time is what workers cannot take from it.
_SCORE = """
import json, os, pathlib, sys, time
log, cores, metrics, *files = sys.argv[1:]
os.sched_setaffinity(0, json.loads(cores))
import torchvqa.cli.process
torchvqa.cli.process.start_torch()
from torchvqa import score
start, own = time.perf_counter(), time.process_time()
frames = score(*files, metrics, device="cpu").frames
end, workers = time.process_time(), sum(os.times()[2:4])
times = {"wall": time.perf_counter() - start, "parent": end - own, "workers": workers, "frames": frames}
pathlib.Path(log).write_text(json.dumps(times))
"""


def _times(metrics, files, cores):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "times")
        seconds(["-c", _SCORE, log, cores, metrics, *files])
        return json.loads(log.read_text())


def run(options):
    if not hasattr(os, "sched_getaffinity") or len(cores := sorted(os.sched_getaffinity(0))) < 2:
        print("This needs Linux, and two cores.")
        return
    small, large = pair(10 * options.frames, 360), pair(options.frames)
    rows = options.metric or ["psnr,ssim", "vmaf"]
    header(f"{10 * options.frames} frames of 360p", "one core", f"{len(cores)} cores", "share")
    for metrics in rows:
        seconds([*score(small[:1], small[1], metrics, options), "--frames", 200])  # builds the kernels
        turns = [
            [_times(metrics, small, each)["wall"] for each in (cores[:1], cores)]
            for _ in range(options.repeats)
        ]
        one, every = map(min, zip(*turns, strict=True))
        row(f"`{metrics}`", f"{one:.1f} s", f"{every:.1f} s", f"{every / one:.2f}")

    print()
    short, long = (_times("psnr", [looped(each, times) for each in large], cores) for times in (1, 6))
    serial = (long["parent"] - short["parent"]) / (long["frames"] - short["frames"])
    fixed = short["parent"] - serial * short["frames"]
    print(f"The parent takes {fixed:.2f} s for a 1080p pair, and {1000 * serial:.2f} ms for each frame.\n")
    projected = [f"projected frames a second, {count} cores" for count in (16, 64)]
    header(f"{options.frames} frames of 1080p", "cores busy", "workers' time a frame", *projected)
    for metrics in options.metric or [*rows, "psnr,ssim,vmaf"]:
        best = min(
            (_times(metrics, large, cores) for _ in range(options.repeats)), key=lambda each: each["wall"]
        )
        busy, shared = (
            (best["parent"] + best["workers"]) / best["wall"] / len(cores),
            best["workers"] / best["frames"],
        )
        rates = [f"{1 / (serial + shared / count):.0f}" for count in (16, 64)]
        row(f"`{metrics}`", f"{busy:.0%}", f"{1000 * shared:.1f} ms", *rates)

    print()
    header("1080p, MB", "one worker", "two", "three")
    for metrics in options.metric or ["psnr,ssim,vmaf", "tube-vqa"]:
        command = [*score(large[:1], large[1], metrics, options), "--frames", min(options.frames, 150)]
        seconds([*command[:-1], 20])
        row(f"`{metrics}`", *[f"{megabytes([*command, '--jobs', jobs]):.0f}" for jobs in (1, 2, 3)])
