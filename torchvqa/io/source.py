"""`Source`: one open media file."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import av
from av.container import InputContainer
from torch import Tensor

from torchvqa.core.errors import MediaError
from torchvqa.io.pixels import PixelLayout
from torchvqa.io.raw import RAW_SUFFIXES, RawOptions, raw_layout
from torchvqa.io.truncation import ends_mid_frame, is_cut_short

PathLike = str | os.PathLike[str]

_TEXT_DEMUXERS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would render these as terminal art
# A name is a name: no pattern, and nothing that it refers to is fetched from the network.
_LOCAL_FILES_ONLY = {"protocol_whitelist": "file", "pattern_type": "none"}


class Source:
    """Decodes a file's first video stream, once.

    Attributes:
        expected_frames: the count that the header suggests, or None.
        notes: what was assumed or converted; complete when all frames have been read.

    Raises:
        MediaError: here or while decoding, with the file's name and the cause.
    """

    def __init__(self, path: PathLike, raw: RawOptions, threads: int = 0) -> None:
        self.path, self.name = Path(path), os.fspath(path)
        self.notes: list[str] = []
        self.fps: float | None = None
        self.expected_frames: int | None = None
        self.is_raw = self.path.suffix.lower() in RAW_SUFFIXES
        self._container = self._open(raw)
        try:
            self._stream = self._choose_stream(threads)
            if not self.is_raw:
                self._read_timing(raw)
            frames = self._decode()
            first = next(frames, None)
            if first is None:
                raise self._error("no frame could be decoded; the file is damaged or not a video")
            self.layout = PixelLayout.of(first)
        except BaseException:
            self.close()
            raise
        self.notes += self.layout.notes
        self._frames, self._first_shape = itertools.chain([first], frames), _shape(first)
        turned = self.layout.quarter_turns % 2
        self.width, self.height = (first.height, first.width) if turned else (first.width, first.height)

    def chunks(self, length: int, pinned: bool = False) -> Iterator[list[Tensor]]:
        """Integer planes of `length` frames at a time; the last chunk may be shorter."""
        count = 0
        while frames := list(itertools.islice(self._frames, length)):
            for frame in frames:
                if _shape(frame) != self._first_shape:
                    raise self._error(f"changes from {self._first_shape} to {_shape(frame)} at frame {count}")
                count += 1
            try:
                yield self.layout.stack(frames, pinned)
            except (av.FFmpegError, ValueError) as error:
                raise self._error(f"cannot convert its pixel format {frames[0].format.name}") from error

    def close(self) -> None:
        """Release the file and the decoder."""
        self._container.close()

    def _error(self, cause: str) -> MediaError:
        return MediaError(f"{self.name}: {cause}")

    def _open(self, raw: RawOptions) -> InputContainer:
        try:
            if self.path.is_dir():
                raise self._error("is a folder; name a video or an image")
            if self.path.stat().st_size == 0:
                raise self._error("the file is empty" if self.path.is_file() else "is not a regular file")
            demuxer, settings = None, dict(_LOCAL_FILES_ONLY)
            if self.is_raw:
                layout, self.fps, self.expected_frames, self.notes = raw_layout(self.path, raw)
                demuxer, settings = "rawvideo", settings | layout
            return av.open(
                f"file:{self.path.absolute()}",
                "r",
                demuxer,
                container_options=settings,
                metadata_errors="ignore",
            )
        except FileNotFoundError:
            raise self._error("no such file") from None
        except (av.FFmpegError, OSError) as error:
            if isinstance(error, PermissionError | NotADirectoryError) or not isinstance(
                error, av.FFmpegError
            ):
                raise self._error(str(error.strerror).lower()) from None
            raise self._error("not a video or an image that FFmpeg reads, or truncated or damaged") from None

    def _choose_stream(self, threads: int) -> av.VideoStream:
        cover_art = av.stream.Disposition.attached_pic
        streams = [stream for stream in self._container.streams.video if not stream.disposition & cover_art]
        if not streams or self._container.format.name in _TEXT_DEMUXERS:
            raise self._error("has no video stream")
        stream = streams[0]
        if stream.codec_context is None:
            raise self._error("this build of FFmpeg has no decoder for its video")
        if len(streams) > 1:
            self.notes.append(f"read the first of {len(streams)} video streams")
        if is_cut_short(self.path, stream):
            raise self._error("is truncated: it ends before the data that its header describes")
        # Slice threads would switch off the concealment of damaged frames.
        stream.codec_context.thread_type, stream.codec_context.thread_count = "FRAME", threads
        return stream

    def _read_timing(self, raw: RawOptions) -> None:
        demuxer, stream = self._container.format.name, self._stream
        still = demuxer == "image2" or demuxer.endswith("_pipe")
        rate = stream.guessed_rate or stream.average_rate
        self.fps = float(rate) if rate and not still else raw.fps
        seconds = (self._container.duration or 0) / av.time_base
        self.expected_frames = 1 if still else stream.frames or round(seconds * (self.fps or 0)) or None

    def _decode(self) -> Iterator[av.VideoFrame]:
        damaged = undecodable = 0
        last = None
        try:
            for packet in self._container.demux(self._stream):
                last = packet if packet.size else last
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    undecodable += 1
                    continue
                for frame in frames:
                    damaged += frame.is_corrupt
                    yield frame
        except av.FFmpegError as error:
            raise self._error(f"is truncated or damaged: {error.strerror}") from None
        if last is not None and ends_mid_frame(self.path, last):
            raise self._error("is truncated: it ends in the middle of a frame")
        if damaged:
            self.notes.append(f"the decoder concealed damage in {damaged} frame(s)")
        if undecodable:
            self.notes.append(f"skipped {undecodable} packet(s) that could not be decoded")


def _shape(frame: av.VideoFrame) -> str:
    return f"{frame.width}x{frame.height} {frame.format.name}"
