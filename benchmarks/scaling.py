"""Ten times the frames, and four times the pixels, with the cache warm"""

from benchmarks.files import ROWS, score
from benchmarks.measure import header, process, row
from benchmarks.media import pair


def run(options):
    short = options.frames // 10
    start = process(["-m", "torchvqa", "metrics"], options.repeats)[0]
    print(f"Times are without the {start:.1f} s that a process takes to start.\n")
    header("", f"1080p, {short} frames", f"1080p, {10 * short} frames", f"2160p, {2 * short} frames")
    for metrics in options.metric or ROWS:
        cells = []
        for frames, height in ((short, 1080), (10 * short, 1080), (2 * short, 2160)):
            distorted, reference = pair(frames, height)
            if frames <= 2 * short:
                process(score([distorted], reference, metrics, options))  # fills the cache
            seconds, memory = process(score([distorted], reference, metrics, options), options.repeats)
            pixels = frames * height * height * 16 / 9
            cells.append(f"{(seconds - start) * 1e9 / pixels:.1f} ns a pixel, {memory:.0f} MB")
        row(f"`{metrics}`", *cells)
