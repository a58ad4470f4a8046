"""`torchvqa demo`."""

import tempfile
from pathlib import Path

from torchvqa.cli.formats import format_score
from torchvqa.cli.terminal import table

QUALITIES = (18, 28, 38, 48)  # x264's CRF
METRICS = ("psnr", "ssim", "ms-ssim", "mc-ssim")


def demo() -> None:
    """Make a clip, encode it at several qualities and score the encodes. Nothing is downloaded."""
    from torchvqa.cli.scene import demo_scene
    from torchvqa.media.writer import write_video
    from torchvqa.scoring.api import score_many
    from torchvqa.scoring.report import Failure

    scene, rows = demo_scene(), []
    print(f"Encoding a synthetic {scene.width}x{scene.height} clip of {scene.frames} frames with H.264.\n")
    with tempfile.TemporaryDirectory() as folder:
        source = write_video(Path(folder, "source.y4m"), scene, "rawvideo")
        encodes = [write_video(Path(folder, f"crf{crf}.mp4"), scene, crf=str(crf)) for crf in QUALITIES]
        for encode, outcome in zip(encodes, score_many(encodes, source, METRICS), strict=True):
            if isinstance(outcome, Failure):
                raise outcome.error
            rate = encode.stat().st_size * 8 / 1000 * (scene.fps or 1) / scene.frames
            rows.append(
                [encode.name, f"{rate:.0f}", *(format_score(outcome[name].score) for name in METRICS)]
            )
    print(table(["encode", "kbit/s", *METRICS], rows))
    print(f"On your own files: torchvqa score encode.mp4 -r source.mp4 -m {','.join(METRICS)}")
