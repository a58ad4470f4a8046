"""Work that is shared: many encodes of a reference"""

from benchmarks.files import score, start_up
from benchmarks.measure import header, row, seconds
from benchmarks.media import encode, pair


def run(options):
    frames, start = options.frames // 10, start_up(options.repeats)
    reference = pair(frames)[1]
    ladder = [encode(frames, crf) for crf in (24, 27, 30, 33, 36)]

    def timed(files, metrics):
        return seconds(score(files, reference, metrics, options), options.repeats)

    def compare(name, together, apart):
        net = (together - start) / (sum(apart) - len(apart) * start)
        row(name, f"{together:.1f} s", f"{sum(apart):.1f} s", f"{together / sum(apart):.2f}", f"{net:.2f}")

    header(f"1080p, {frames} frames", "one run", "separate runs", "share", "without `import torch`")
    for metrics in options.metric or ["psnr,ssim,vmaf"]:
        timed(ladder[:1], metrics)  # builds the kernels
        compare(
            f"five encodes, `{metrics}`",
            timed(ladder, metrics),
            [timed([file], metrics) for file in ladder],
        )
