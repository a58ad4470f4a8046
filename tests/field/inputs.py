"""Writes pictures, videos and manifests."""

import csv
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageCms

from tests.scoring.cases import LOSSLESS, _scene, _write

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
CRFS = (20, 26, 32, 38)


def photo(width=192, height=128):
    """(H, W, 3), with strong colours."""
    return np.stack(_scene(3, width, height, speed=40, low=10, high=245), -1)


def luma(picture):
    return np.asarray(picture, float) @ [0.299, 0.587, 0.114]


def save(path, picture, **options):
    Image.fromarray(picture).save(path, **options)
    return path


def encoded(path, frames, codec, options=None, format=None, **tags):
    """Frames that have no time stamps get those of 25 a second."""
    with av.open(str(path), "w", format=format) as container:
        stream = container.add_stream(codec, rate=25, options=options or {})
        stream.width, stream.height, stream.pix_fmt = frames[0].width, frames[0].height, frames[0].format.name
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for number, frame in enumerate(frames):
            frame.pts, frame.time_base = number if frame.pts is None else frame.pts, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def planar(y, cb=None, cr=None):
    """An 8-bit 4:2:0 frame."""
    chroma = [np.full(y.size // 4, 128) if each is None else each.ravel() for each in (cb, cr)]
    codes = np.concatenate([y.ravel(), *chroma]).round().clip(0, 255).astype(np.uint8)
    return av.VideoFrame.from_ndarray(codes.reshape(-1, y.shape[1]), "yuv420p")


def ycbcr(picture, red, blue):
    """A limited-range frame under the matrix with these weights of red and blue."""
    rgb = picture / 255
    y = rgb @ [red, 1 - red - blue, blue]
    chroma = [(rgb[..., at] - y) / (2 - 2 * weight) for at, weight in ((2, blue), (0, red))]
    return planar(
        16 + 219 * y, *[128 + 224 * each.reshape(len(y) // 2, 2, -1, 2).mean((1, 3)) for each in chroma]
    )


def floats(path, light):
    return encoded(
        path,
        [av.VideoFrame.from_ndarray(light.astype(np.float32), "gbrpf32le")],
        path.suffix[1:],
        format="image2pipe",
    )


def joined(path, scene, parts, codec="libx264", options=None):
    size = len(scene) // parts
    for at in range(0, len(scene), size):
        _write(
            part := path.with_stem("part"), scene[at : at + size], codec, options or {"crf": "24", "g": "20"}
        )
        with path.open("ab") as file:
            file.write(part.read_bytes())
    return path


def pair(folder, count=12):
    scene = _scene(count)
    return _write(folder / "encode.mp4", scene), _write(folder / "source.mkv", scene, options=LOSSLESS), scene


def video_bytes(path):
    with av.open(str(path)) as container:
        return sum(packet.size for packet in container.demux(video=0))


def manifest(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def crf_ladder(folder, scene):
    source = _write(folder / "source.mkv", scene, options=LOSSLESS)
    encodes = [_write(folder / f"crf{crf}.mp4", scene, options={"crf": str(crf)}) for crf in CRFS]
    return manifest(folder / "pairs.csv", ["distorted", "reference"], [(each, source) for each in encodes])


def clip(name, frames=2, noise=0, side=32):
    generator = np.random.default_rng(0)
    scene = np.kron(generator.integers(40, 200, (side // 4, (side + frames) // 4 + 1)), np.ones((4, 4)))
    with Path(name).open("wb") as file:
        file.write(b"YUV4MPEG2 W%d H%d F25:1 C420jpeg XCOLORRANGE=LIMITED\n" % (side, side))
        for at in range(frames):
            luma = scene[:, at : at + side] + noise * generator.normal(size=(side, side))
            file.write(b"FRAME\n" + luma.clip(16, 235).astype(np.uint8).tobytes() + b"\x80" * (side**2 // 2))
    return name


def table(name, header, rows):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return name


def listed(*rows):
    return table("pairs.csv", ["distorted", "reference"], rows)
