"""Files in the current folder, and their scores."""

from pathlib import Path

from PIL import Image

import torchvqa
from tests.footage import footage
from torchvqa.media.writer import write_video


def save(name, video=None, codec=None, **settings):
    lossless = {"y4m": "rawvideo", "mkv": "ffv1"}.get(name.rpartition(".")[2], "libx264")
    return write_video(Path(name), video or footage(), codec or lossless, **settings)


def frames_of(video, numbers):
    numbers = list(numbers)
    return video.map(lambda plane: plane[:, numbers])


def psnr(distorted, reference=None, **settings):
    """The score, and all notes as one text."""
    report = torchvqa.score(distorted, reference or save("reference.y4m"), "psnr", **settings)
    return report["psnr"].score, " | ".join(report.notes)


def still():
    return Image.fromarray((footage().to_rgb()[0, 0].clamp(0, 1) * 255).byte().permute(1, 2, 0).numpy())
