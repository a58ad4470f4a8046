"""Encodes a `Video`, for the demo, a search's samples, the tests and the benchmarks."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from torchvqa.core.video import Video
from torchvqa.media.pixels import MATRIX_TAGS, PRIMARIES_TAGS, TRANSFER_TAGS, plane_rows

ANY_FORMAT = {"strict": "-1"}  # or Y4M holds 8 bits alone


def write_video(path: Path, chunks: Video | Iterable[Video], codec: str = "libx264", **settings: str) -> Path:
    """Encode integer planes. `settings` go to the encoder, as `crf="23"`."""
    with av.open(f"file:{path.absolute()}", "w", container_options=ANY_FORMAT) as container:
        stream = None
        for video in [chunks] if isinstance(chunks, Video) else chunks:
            depth = "" if video.bit_depth == 8 else f"{video.bit_depth}le"
            pix_fmt = ("gray" if video.cb is None else f"yuv{video.subsampling}p") + depth
            if stream is None:
                stream = container.add_stream(
                    codec, Fraction(video.fps or 25).limit_denominator(1001), settings
                )
                assert isinstance(stream, av.VideoStream)
                stream.width, stream.height, stream.pix_fmt = video.width, video.height, pix_fmt
                stream.codec_context.color_range = 2 if video.full_range else 1
                if video.transfer:
                    _tag_colours(stream.codec_context, video)
            assert isinstance(stream, av.VideoStream)
            for index in range(video.frames):
                frame = av.VideoFrame(video.width, video.height, pix_fmt)
                for plane, samples in zip(frame.planes, video.planes, strict=True):
                    rows = plane_rows(plane, video.bit_depth)
                    rows[:, : plane.width] = samples[0, index].numpy()
                container.mux(stream.encode(frame))
        if isinstance(stream, av.VideoStream):
            container.mux(stream.encode(None))
    return path


def _tag_colours(context: Any, video: Video) -> None:
    def number(tags: dict[int, str], name: str | None) -> int:
        return min((tag for tag, value in tags.items() if value == name), default=2)  # 2 is "unspecified"

    context.color_trc = number(TRANSFER_TAGS, video.transfer)
    context.colorspace = number(MATRIX_TAGS, video.matrix)
    context.color_primaries = number(PRIMARIES_TAGS, video.primaries)
