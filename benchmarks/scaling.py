"""Ten times the frames, and four times the pixels"""

from benchmarks.files import ROWS, score
from benchmarks.measure import header, process, row
from benchmarks.media import pair


def run(options):
    short, mode = options.frames // 10, "never" if options.eager else "always"
    print(
        f"Kernels run {'eagerly' if options.eager else 'compiled'}. Times are without a run on two frames.\n"
    )
    header("", f"1080p, {short} frames", f"1080p, {10 * short} frames", f"2160p, {short} frames")
    for metrics in options.metric or ROWS[:-1]:
        cells, starts = [], {}
        for frames, height in ((short, 1080), (10 * short, 1080), (short, 2160)):
            distorted, reference = pair(frames, height)
            command = score([distorted], reference, metrics, options, mode)
            if height not in starts:
                # The first of these two runs fills the cache.
                starts[height] = process([*command, "--frames", "2"], 2)[0]
            seconds, memory = process(command, options.repeats)
            pixels = (frames - 2) * height * height * 16 / 9
            cells.append(f"{(seconds - starts[height]) * 1e9 / pixels:.1f} ns a pixel, {memory:.0f} MB")
        row(f"`{metrics}`", *cells)
