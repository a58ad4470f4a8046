"""Work that is shared: many metrics in a pass, and many encodes of a reference"""

from benchmarks.files import ELEVEN, score, start_up
from benchmarks.measure import header, process, row
from benchmarks.media import encode, pair


def run(options):
    frames, start = options.frames // 10, start_up(options.repeats)[0]
    distorted, reference = pair(frames)
    ladder = [encode(frames, crf) for crf in (24, 27, 30, 33, 36)]

    def seconds(files, metrics):
        return process(score(files, reference, metrics, options), options.repeats)[0]

    def compare(name, together, apart):
        net = (together - start) / (sum(apart) - len(apart) * start)
        row(name, f"{together:.1f} s", f"{sum(apart):.1f} s", f"{together / sum(apart):.2f}", f"{net:.2f}")

    process(score([distorted], reference, ELEVEN, options))  # builds the kernels
    header(f"1080p, {frames} frames", "one run", "separate runs", "share", "without `import torch`")
    compare(
        "eleven metrics",
        seconds([distorted], ELEVEN),
        [seconds([distorted], name) for name in ELEVEN.split(",")],
    )
    for metrics in options.metric or ["psnr,ssim,vmaf"]:
        compare(
            f"five encodes, `{metrics}`",
            seconds(ladder, metrics),
            [seconds([file], metrics) for file in ladder],
        )
