"""A media file, raw YUV, or Y4M from a pipe."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, BinaryIO, cast

import av
import torch
from av.container import InputContainer

import torchvqa.media.surfaces as surfaces
from torchvqa.core.errors import MediaError
from torchvqa.media.container import check_file, choose_stream, open_container
from torchvqa.media.raw import RAW_SUFFIXES, RawOptions, raw_layout
from torchvqa.media.source import PathLike, Picture, Source
from torchvqa.media.truncation import ends_mid_frame, is_cut_short

STANDARD_INPUT = "-"


def is_pipe(name: str) -> bool:
    """Whether the input can be read only once."""
    try:
        return name == STANDARD_INPUT or Path(name).is_fifo()
    except OSError:
        return False


class _Pipe:
    """Counts what is read, to tell whether it ended with a whole frame."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.length = file, 0

    def read(self, size: int) -> bytes:
        data = self.file.read(size)
        self.length += len(data)
        return data


class FileSource(Source):
    """Decodes a file's first video stream."""

    def __init__(self, path: PathLike, raw: RawOptions, threads: int = 0) -> None:
        super().__init__(path)
        self._path, self._raw = Path(path), raw
        self._pipe: Any = None
        self.is_raw = self._path.suffix.lower() in RAW_SUFFIXES
        self._container = self._open_pipe() if is_pipe(self.name) else self._open(raw)
        try:
            self._stream = choose_stream(self._container, self.name, self.notes)
            if not self._pipe and is_cut_short(self._path, self._stream):
                raise self.error("is truncated: it ends before the data that its header describes")
            # Slice threads would switch off the concealment of damaged frames.
            self._stream.codec_context.thread_type, self._stream.codec_context.thread_count = "FRAME", threads
            if not self.is_raw:
                self._read_timing(raw)
            self._begin(self._decode(self._container, self._stream))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._container.close()
        if self._pipe and self.name != STANDARD_INPUT:
            self._pipe.file.close()

    def decode_on(self, device: torch.device) -> None:
        with torch.cuda.device(device if device.type == "cuda" else -1), ExitStack() as undo:
            accelerator = surfaces.accelerator(device)
            if self._pipe or self._stream.codec_context.name == "rawvideo":
                raise surfaces.NotOnGPUError("it is not compressed")
            surfaces.check_format(self.layout, (self.width, self.height))
            first = next(self.pictures)
            self.pictures = itertools.chain([first], self.pictures)
            try:
                container = undo.enter_context(open_container(self.name, accelerator=accelerator))
                stream = container.streams[self._stream.index]
                stream.codec_context.thread_count = 1  # each thread would hold surfaces
                pictures = self._decode(container, stream)
                again = next(pictures, None)
                surfaces.check_first(again and again.frame, first.frame, self.layout)
            except (MediaError, RuntimeError) as error:  # PyAV's, if no stream suits the device
                codec = self._stream.codec_context.codec.canonical_name
                raise surfaces.NotOnGPUError(f"NVDEC is not available for this {codec} stream") from error
            undo.pop_all()
        self._container.close()
        self._container, self._stream, self.gives_surfaces = container, cast(av.VideoStream, stream), True
        self._hand_out(again or first, pictures)

    def frame_stamps(self) -> list[int] | None:
        """Each frame's time stamp in order, read without decoding; None if some have none."""
        with closing(self._open(self._raw)) as container:
            packets = container.demux(container.streams[self._stream.index])
            try:
                stamps = [packet.pts for packet in packets if packet.size and not packet.is_discard]
            except av.FFmpegError:
                return None
        known = sorted({stamp for stamp in stamps if stamp is not None})
        return known if len(known) == len(stamps) else None

    def seek(self, stamp: int) -> Iterator[Picture] | None:
        """The pictures from the one with that time stamp on, or None if the file cannot be sought exactly."""
        try:
            self._container.seek(stamp, stream=self._stream)
        except av.FFmpegError:
            return None
        pictures = itertools.dropwhile(
            lambda each: (each.frame.pts or 0) < stamp, self._decode(self._container, self._stream)
        )
        first = next(pictures, None)
        return itertools.chain([first], pictures) if first and first.frame.pts == stamp else None

    def _open(self, raw: RawOptions) -> InputContainer:
        if not self.is_raw:
            return open_container(self.name)
        check_file(self.name)
        settings, self.fps, self.expected_frames, self.notes = raw_layout(self._path, raw)
        return open_container(self.name, "rawvideo", settings)

    def _open_pipe(self) -> InputContainer:
        self.is_raw = False
        try:
            self._pipe = _Pipe(sys.stdin.buffer if self.name == STANDARD_INPUT else self._path.open("rb"))
            return av.open(self._pipe, "r", "yuv4mpegpipe")
        except (av.FFmpegError, OSError):
            raise self.error("a pipe must hold Y4M, as from `ffmpeg -i FILE -f yuv4mpegpipe -`") from None

    def _read_timing(self, raw: RawOptions) -> None:
        demuxer, stream = self._container.format.name, self._stream
        still = demuxer == "image2" or demuxer.endswith("_pipe")
        rate = stream.guessed_rate or stream.average_rate
        self.fps = float(rate) if rate and not still else raw.fps
        seconds = (self._container.duration or 0) / av.time_base
        self.expected_frames = (
            1 if still else stream.frames or max(round(seconds * (self.fps or 0)), 0) or None
        )
        self.pixel_aspect = float(stream.sample_aspect_ratio or 1)

    def _decode(self, container: InputContainer, stream: Any) -> Iterator[Picture]:
        last = None
        try:
            for packet in container.demux(stream):
                last = packet if packet.size else last
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    self.note("skipped packets that could not be decoded")
                    continue
                for frame in frames:
                    if frame.is_corrupt:
                        self.note("the decoder concealed damage")
                    yield Picture(frame, None if self.is_raw else frame.time)
        except av.FFmpegError as error:
            raise self.error(f"is truncated or damaged: {error.strerror}") from None
        if last is not None and ends_mid_frame(
            self._pipe.length if self._pipe else self._path.stat().st_size, last
        ):
            raise self.error("is truncated: it ends in the middle of a frame")
