"""Fixed costs: starting, checking the alignment, and each pair of a batch"""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import torchvqa
from benchmarks.measure import header, milliseconds, process, row
from benchmarks.media import pair
from tests.footage import footage, scaled
from torchvqa.media.alignment import AlignmentCheck
from torchvqa.media.matching import thumbnails
from torchvqa.media.raw import RawOptions
from torchvqa.media.reader import open_source
from torchvqa.media.writer import write_video


def run(options):
    header("", "time", "beside")
    with tempfile.TemporaryDirectory() as name:
        folder, video = Path(name), scaled(footage(frames=8), 352, 288)
        stills = [folder / f"{index}.png" for index in (0, 1)]
        for path, rgb in zip(stills, video.to_rgb()[0], strict=False):
            Image.fromarray((rgb.clamp(0, 1) * 255).byte().permute(1, 2, 0).numpy()).save(path)
        commands = ["-m", "torchvqa", "score", stills[0], "-r", stills[1]], ["-c", "import torch"]
        ours, bare = np.min([[process(command)[0] for command in commands] for _ in range(3)], 0)
        row("a pair of CIF stills", f"{ours:.2f} s", f"`import torch`: {bare:.2f} s")

        source = write_video(folder / "source.y4m", footage(frames=8), "rawvideo")
        encode = write_video(folder / "encode.mp4", footage(frames=8))
        for count in (100, 1000):
            for index in range(count):
                (folder / f"{count}_{index}.y4m").symlink_to(source)
            rows = [f"{encode.name},{count}_{index}.y4m" for index in range(count)]
            (folder / "pairs.csv").write_text("\n".join(["distorted,reference", *rows]))
            seconds, memory = process(
                ["-m", "torchvqa", "batch", folder / "pairs.csv", "-o", folder / f"{count}.jsonl"]
            )
            row(
                f"a batch of {count} short pairs",
                f"{1000 * (seconds - ours) / count:.0f} ms a pair",
                f"{memory:.0f} MB",
            )

    files = pair(options.frames // 10)
    source, lumas = open_source(files[0], RawOptions()), [torchvqa.read_video(file).y[0] for file in files]
    source.close()

    def check():
        watcher = AlignmentCheck(55)
        for number, frames in enumerate(zip(*lumas, strict=True), 1):
            watcher.add(
                *[thumbnails([frame[None]], source.layout) for frame in frames], number == len(lumas[0])
            )

    whole = milliseconds(lambda: torchvqa.score(*files), "cpu", 1)
    spent = milliseconds(check, "cpu", 3)
    row(
        "the alignment check, 1080p",
        f"{spent / len(lumas[0]):.2f} ms a frame",
        f"{spent / whole:.1%} of `psnr,ssim`",
    )
