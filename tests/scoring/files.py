"""Files in the current folder, and their scores."""

from pathlib import Path

import av
from PIL import Image

import torchvqa
from tests.ffmpeg import ffmpeg_frames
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


def tagged(name, video, pixel_format=None, frame_tags=(), **tags):
    with av.open(name, "w") as container:
        stream = container.add_stream(
            "ffv1", 25, width=video.width, height=video.height, pix_fmt=pixel_format or "yuv420p"
        )
        for tag, value in tags.items():
            setattr(stream.codec_context, tag, value)
        for frame in ffmpeg_frames(save("plain.y4m", video)):
            frame.pts = None
            for tag, value in dict(frame_tags).items():
                setattr(frame, tag, value)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return name
