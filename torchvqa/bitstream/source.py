"""An H.264 file as a source of frames with side data."""

import itertools
from collections import Counter, deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import av
import numpy as np

from torchvqa.bitstream.analysis import Analysis
from torchvqa.bitstream.concealment import borrowed_log
from torchvqa.bitstream.propagation import StreamFrame
from torchvqa.bitstream.syntax import coded_pictures
from torchvqa.bitstream.units import file_units
from torchvqa.core.notes import remark, warning
from torchvqa.core.tracking import AS_SHOWN, Tracking
from torchvqa.media.bit_rate import read_bit_rate
from torchvqa.media.container import choose_stream, open_container
from torchvqa.media.reading import AS_TAGGED, Reading
from torchvqa.media.source import PathLike, Picture, Source
from torchvqa.media.suffixes import RAW_SUFFIXES
from torchvqa.media.truncation import is_cut_short
from torchvqa.ops.residual import filled

_NEEDED = "lost macroblocks and motion vectors (for wmber, or a bitstream search) come from an H.264 stream"


class H264Source(Source):
    """Decodes as far as the stream goes, and repeats a frame for each that is lost."""

    codec, is_predicted = "h264", True

    def __init__(self, path: PathLike, reading: Reading = AS_TAGGED, tracking: Tracking = AS_SHOWN) -> None:
        super().__init__(path)
        self.frames, self._reading = stream_frames(self, Path(path), reading, tracking), reading
        self._begin(self._with_side_data(tracking.fill_reach))
        # Side data lies on the coded picture's grid.
        if self.layout.quarter_turns or self.layout.mirrored:
            self.width, self.height = (
                (self.height, self.width) if self.layout.quarter_turns % 2 else (self.width, self.height)
            )
            self.layout = replace(self.layout, quarter_turns=0, mirrored=False)
            self.note(remark("rotated", "scored as coded, without that rotation"))

    def close(self) -> None:
        self.frames.close()

    def bit_rate(self) -> float | None:
        return read_bit_rate(self.name, self._reading, self.fps)

    def _with_side_data(self, reach: int) -> Iterator[Picture]:
        window: deque[StreamFrame | None] = deque([None] * reach, maxlen=2 * reach + 1)
        for newest in itertools.chain(self.frames, [None] * reach):
            window.append(newest)
            if len(window) == window.maxlen and (middle := window[reach]):
                vectors = middle.vectors
                if np.isnan(vectors).any():
                    fields = [neighbour.vectors for neighbour in window if neighbour]
                    nearby = [field for field in fields if field.shape == vectors.shape]
                    vectors = filled(vectors, nearby, np)
                side = {"errors": middle.damaged, "vectors": vectors, "lost": np.array(middle.kind == "lost")}
                side |= {} if middle._severity is None else {"severity": middle._severity}
                yield Picture(middle.frame, None, side)


def read_h264(path: PathLike) -> Iterator[StreamFrame]:
    """The frames of an H.264 stream in a transport stream, Annex B, MP4 or Matroska, with their damage.

    Raises:
        MediaError: the file is not H.264, or none of it decodes.
    """
    return stream_frames(Source(path), Path(path))


def stream_frames(
    source: Source, path: Path, reading: Reading = AS_TAGGED, tracking: Tracking = AS_SHOWN
) -> Generator[StreamFrame, None, None]:
    """As `read_h264`; the rate and the notes go to `source`."""
    if path.suffix.lower() in RAW_SUFFIXES or path.is_dir() or source.name == "-":
        raise source.error(f"is not a compressed file; {_NEEDED}")
    kinds: Counter[str] = Counter()
    # A stream with no random access point shows nothing unless the decoder is told to show all.
    for show_all in (False, True):
        with closing(open_container(source.name)) as container, borrowed_log():
            stream = choose_stream(container, source.name, source.notes, reading)
            if stream.codec_context.name != "h264":
                raise source.error(f"holds {stream.codec_context.name}, not H.264; {_NEEDED}")
            source.expected_frames = stream.frames or None
            analysis = Analysis(coded_pictures(file_units(path, stream)), show_all, tracking)
            try:
                for frame in analysis:
                    source.fps, last = analysis.fps, frame
                    kinds[frame.kind] += 1
                    kinds["concealed"] += frame.kind != "lost" and bool(frame.lost.any())
                    yield frame
            except av.FFmpegError as error:
                source.notes.append(remark("stream-damaged", f"decoding stopped early: {error.strerror}"))
            if kinds:
                cut = is_cut_short(path, stream)
                break
    else:
        raise source.error(
            "no frame could be decoded; the stream lacks its parameter sets, or is too damaged"
        )

    counted = analysis.undecodable if tracking.counts_undecodable else 0
    skipped, kinds["lost"] = analysis.skipped + analysis.undecodable - counted, kinds["lost"] - counted
    advice = f"if the recording only began between key frames, pass --start {counted}"
    undecodable = f"the first {counted} picture(s) cannot be decoded, and count as lost; {advice}"
    damage = {
        "the stream has no picture to start from, so all that it predicts counts as damaged": show_all,
        f"{kinds['lost']} frame(s) are wholly lost; each repeats the frame before": kinds["lost"],
        f"the decoder concealed damage in {kinds['concealed']} frame(s)": kinds["concealed"],
        f"{analysis.unlocated} frame(s) with unlocated damage count as all damaged": analysis.unlocated,
        "the stream is cut short, or its last frame is damaged": cut or last.lost[-1, -1],
    }
    notes = {
        warning("start-undecodable", undecodable): counted,
        remark("frames-selected", f"skipped {skipped} picture(s) before the first that decodes"): skipped,
    } | {remark("stream-damaged", said): holds for said, holds in damage.items()}
    source.notes += [note for note, holds in notes.items() if holds]
