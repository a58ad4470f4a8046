"""H.264 files for the benchmarks: Big Buck Bunny, scaled up and played back and forth. Made once."""

import itertools
from contextlib import closing

import av

import torchvqa
from tests.footage import footage, scaled, ten_bit
from torchvqa.backends.folder import cache_folder
from torchvqa.media.chunks import read_chunks
from torchvqa.media.geometry import Geometry
from torchvqa.media.raw import RawOptions
from torchvqa.media.reader import open_source
from torchvqa.media.writer import write_video

REFERENCE_CRF, DISTORTED_CRF = 18, 30
# The settings for small crops, in training and in scoring what was trained.
SMALL_CROPS = {
    "ms-ssim": "ms-ssim:scales=3",
    "wqa": "wqa:pixels_per_degree=20",
    "tube-vqa": "tube-vqa:pixels_per_degree=20",
    "cnn-iqm": "cnn-iqm:input_size=none",
    "cnn-vqm": "cnn-vqm:input_size=none:map_size=12",
}


def encode(frames, crf, height=1080, bits=8):
    path = cache_folder() / "benchmarks" / f"{height}p_{bits}bit_{frames}_crf{crf}.mp4"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        source = footage("bigbuckbunny", 132)
        order = itertools.islice(itertools.cycle([*range(131), *range(131, 0, -1)]), frames)
        chunks = (scaled(source.trim(index, index + 1), height * 16 // 9, height) for index in order)
        chunks = map(ten_bit, chunks) if bits == 10 else chunks
        write_video(path.with_name("draft.mp4"), chunks, crf=str(crf), preset="veryfast").replace(path)
    return path


def pair(frames, height=1080, bits=8):
    return encode(frames, DISTORTED_CRF, height, bits), encode(frames, REFERENCE_CRF, height, bits)


def looped(path, times):
    """Its packets, that many times over."""
    target = path.with_stem(f"{path.stem}_{times}_times")
    if not target.exists():
        with av.open(draft := path.with_name("draft.mp4"), "w") as copy, av.open(path) as source:
            own = source.streams.video[0]
            stream = copy.add_stream_from_template(own)
            for turn in range(times):
                source.seek(0)
                for packet in (each for each in source.demux(own) if each.size):
                    packet.pts, packet.dts = (
                        packet.pts + turn * own.duration,
                        packet.dts + turn * own.duration,
                    )
                    packet.stream = stream
                    copy.mux(packet)
        draft.replace(target)
    return target


def as_y4m(path):
    target = path.with_suffix(".y4m")
    if not target.exists():
        with closing(open_source(path, RawOptions())) as source:
            chunks = read_chunks(source, source.pictures, Geometry.of(source), 1)
            videos = (source.layout.video(chunk.planes, source.fps) for chunk in chunks)
            write_video(path.with_name("draft.y4m"), videos, "rawvideo").replace(target)
    return target


def damaged(path):
    """With 1% of its datagrams lost, which damages nearly every frame."""
    target = path.with_suffix(".ts")
    if not target.exists():
        torchvqa.impair(path, target, "ip-1")
    return target
