"""A media file, raw YUV, or a pipe."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import av
import torch
from av.codec.hwaccel import HWAccel
from av.container import InputContainer
from av.sidedata.sidedata import Type

import torchvqa.media.surfaces as surfaces
from torchvqa.core.errors import MediaError
from torchvqa.core.notes import remark
from torchvqa.media.ahead import index_found
from torchvqa.media.aperture import container_margins
from torchvqa.media.bit_rate import PacketCount, read_bit_rate, read_frame_sizes
from torchvqa.media.clock import Clock, stated_rate
from torchvqa.media.container import check_file, choose_stream, is_still, open_container
from torchvqa.media.decoding import DamageError, Decoder, from_key
from torchvqa.media.filters import NO_MARGINS
from torchvqa.media.floats import LINEAR_CODECS
from torchvqa.media.pipes import Pipe, is_pipe
from torchvqa.media.raw import RawLayout, RawOptions, raw_layout
from torchvqa.media.reading import AS_TAGGED, Reading
from torchvqa.media.seeking import REORDERING, Entry, Index, Packets, entry_before, index_of, is_frame
from torchvqa.media.side_data import SideDataReader
from torchvqa.media.source import Entries, PathLike, Picture, Source, Stored, shape_of
from torchvqa.media.suffixes import RAW_SUFFIXES
from torchvqa.media.truncation import ends_mid_frame, is_cut_short

_LEAST_JUMP = 16  # fewer frames are decoded in the time that opening the file again takes
_USUAL_LEAD = 8  # the most pictures that encoders code after a key frame and show before it
_LINEAR_TAG = 8
_LOSSLESS = ("ffv1", "png", "apng", "qtrle")
_Y4M_MARKER, _Y4M_HEADER = b"FRAME\n", 1024
_PIPE_ADVICE = (
    "a pipe must hold Y4M, as from `ffmpeg -i FILE -f yuv4mpegpipe -`; MPEG-TS; or raw YUV, with --size"
)


class FileSource(Source):
    """Decodes one video stream of a file."""

    is_still = has_profile = _is_y4m = _is_timed = _reorders = False

    def __init__(
        self, path: PathLike, raw: RawOptions, threads: int = 0, reading: Reading = AS_TAGGED
    ) -> None:
        super().__init__(path)
        self._path, self._threads, self._reading = Path(path), threads, reading
        self._pipe: Pipe | None = None
        self._raw: RawLayout | None = None
        self._accelerator: HWAccel | None = None
        self._containers: list[InputContainer] = []
        try:
            container = self._open_pipe(raw) if is_pipe(self.name) else self._open_file(raw)
            self._stream: Any = choose_stream(container, self.name, self.notes, reading)
            if not self._pipe and is_cut_short(self._path, self._stream):
                raise self.error("is truncated: it ends before the data that its header describes")
            self.is_raw, self.codec = self._raw is not None, self._stream.codec_context.codec.canonical_name
            self.is_predicted = (
                not self._stream.codec_context.codec.intra_only and self.codec not in _LOSSLESS
            )
            if self._raw:
                self.fps, self.notes = self._raw.fps, self._raw.notes + self.notes
                self.raw_settings = self._raw.demuxer_options
            else:
                self._read_timing(raw)
            if self.codec == "av1" and not reading.film_grain:
                self.note(remark("film-grain-off", "decoded without its film grain"))
            if self._pipe:  # it could not be read again after damage
                self._threads = 1
            self._chain = (self._raw.chain if self._raw else ()) + reading.filters
            if reading.filters:
                said = "filtered by " + ",".join("=".join(filter(None, step)) for step in reading.filters)
                self.note(remark("filtered", said))
            self._count, self._coded_fps = PacketCount(), None if self.is_still else self.fps
            packets = self._count.passing(container.demux(self._prepared(self._stream)))
            pictures = self._steady(self._decode(packets), 0)
            margins = NO_MARGINS if self._pipe else container_margins(self._path, self._stream)
            self._begin(pictures, margins, self._chain)
            if self.is_still and (first := self.move_to(0)):
                self.has_profile = SideDataReader(Type.ICC_PROFILE).is_in(first.frame)
            if (self._raw or self._is_y4m) and not self._pipe and not self._chain:
                self.stored = self._as_stored()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.pictures, self._stream = iter(()), None  # they hold frames
        while self._containers:
            self._containers.pop().close()
        if self._pipe:
            self._pipe.release()

    def bit_rate(self) -> float | None:
        if self.codec == "rawvideo":
            return None
        if self._count.is_whole or self._pipe:
            return self._count.bit_rate(self._coded_fps)
        return read_bit_rate(self.name, self._reading, self._coded_fps)

    def frame_sizes(self) -> list[int]:
        is_plain = self.has_time_stamps and not (self._pipe or self._chain)
        return read_frame_sizes(self.name, self._reading) if is_plain else []

    def decode_on(self, device: torch.device) -> None:
        with torch.cuda.device(device if device.type == "cuda" else -1):
            accelerator = surfaces.accelerator(device)
            if self.codec == "rawvideo":
                raise surfaces.NotOnGPUError("it is not compressed")
            if self._pipe or self._chain or not self._reading.film_grain:
                raise surfaces.NotOnGPUError("it is a pipe, is filtered, or loses its grain")
            surfaces.check_format(self.codec, self.layout, (self.width, self.height))
            if (first := self.move_to(self.position)) is None:
                return
            # Each thread would hold surfaces.
            before, self._accelerator, self._threads = self._threads, accelerator, 1
            try:
                pictures = self._pictures_from(self.position)
                again = next(pictures, None)
                surfaces.check_first(again and again.frame, first.frame, self.layout)
            except (MediaError, RuntimeError, surfaces.NotOnGPUError) as error:
                self._accelerator, self._threads = None, before
                if isinstance(error, surfaces.NotOnGPUError):
                    raise
                raise surfaces.NotOnGPUError(
                    f"NVDEC is not available for this {self.codec} stream"
                ) from error
        self.gives_surfaces, surface = True, again or first
        self.pictures = self._watched(itertools.chain([surface], pictures), shape_of(surface.frame))

    def frame_stamps(self) -> list[int] | None:
        """Each frame's time stamp in order, read without decoding; None unless each packet gives a frame."""
        with closing(self._open()) as container:
            packets = container.demux(container.streams[self._stream.index])
            try:
                stamps = [packet.pts for packet in packets if is_frame(packet)]
            except av.FFmpegError:
                return None
        known = sorted({stamp for stamp in stamps if stamp is not None})
        # A recording's first packets show nothing.
        return known if len(known) == len(stamps) and known[:1] == [self.first_stamp] else None

    def seek(self, stamp: int) -> Iterator[Picture] | None:
        """The pictures from the one with that time stamp on, or None if the file cannot be sought exactly."""
        container = self._containers[0]
        try:
            container.seek(stamp, stream=self._stream)
        except av.FFmpegError:
            return None
        pictures = self._decode(container.demux(self._stream))
        return from_key(pictures, stamp)

    def entries(self, until: int) -> Entries | None:
        if self._pipe or self._chain or self.is_still:
            return None
        if self._raw or self.stored:
            frames = self.stored.frames if self.stored else self.expected_frames or 0
            return Entries(range(frames), frames)
        self.index = self.index or index_found(self.name, self._stream.index) or self._index_up_to(until)
        numbers = [key.before + _USUAL_LEAD * self._reorders for key in self.index.keys]
        return Entries([0, *numbers], self.index.frames or self.expected_frames or 0)

    def _index_up_to(self, number: int) -> Index:
        with ExitStack() as stack:
            return index_of(
                lambda: stack.enter_context(closing(self._open())).streams[self._stream.index], number
            )

    def _jump_towards(self, number: int) -> None:
        if not self._pipe and not self._chain and number - self.position >= _LEAST_JUMP:
            self.position = number
            self.pictures = self._watched(
                self._steady(self._pictures_from(number), number), self._first_shape
            )

    def _pictures_from(self, number: int) -> Iterator[Picture]:
        """By a new decoder, from a key frame if one can be found and else from the start."""
        if self._raw:
            if number < (self.expected_frames or 0):
                stream = self._reopened(number * self._raw.frame_bytes)
                yield from self._decode(stream.container.demux(stream))
            return
        if self.stored:
            stream = self._reopened()
            with suppress(av.FFmpegError):
                stream.container.seek(number, stream=stream, backward=False)
                yield from self._decode(stream.container.demux(stream))
                return
        elif number >= _LEAST_JUMP:
            # Opening a file decodes a frame, so the decoder that is there is moved if it can be.
            used = None if self._accelerator else self._stream
            entry = entry_before(self._reopened, self.index or self._index_up_to(number), number, used)
            if entry and (pictures := from_key(self._decode(entry.packets, entry), entry.stamp)):
                yield from itertools.islice(pictures, number - entry.number, None)
                return
        yield from self._counted_up_to(number)

    def _counted_up_to(self, number: int) -> Iterator[Picture]:
        stream = self._reopened()
        return itertools.islice(self._decode(stream.container.demux(stream)), number, None)

    def _steady(self, pictures: Iterator[Picture], number: int) -> Iterator[Picture]:
        """The pictures from that number on. At the first damage, one thread takes over from the start.

        How a decoder conceals damage depends on all that it has decoded, even before the last key frame.
        """
        try:
            for picture in pictures:
                yield picture
                number += 1
        except DamageError:
            if self.stops_at_damage:
                raise
            self._threads = 1
            yield from self._counted_up_to(number)

    def _open(self, skipped_bytes: int = 0) -> InputContainer:
        if self._raw is None:
            is_apart = self._accelerator and self.codec in surfaces.OPENED_APART
            return open_container(self.name, accelerator=None if is_apart else self._accelerator)
        return open_container(
            self.name, "rawvideo", self._raw.demuxer_options | {"skip_initial_bytes": str(skipped_bytes)}
        )

    def _reopened(self, skipped_bytes: int = 0) -> Any:
        self._containers.append(self._open(skipped_bytes))
        return self._prepared(self._containers[-1].streams[self._stream.index])

    def _prepared(self, stream: Any) -> Any:
        # Slice threads would switch off the concealment of damaged frames.
        stream.codec_context.thread_type, stream.codec_context.thread_count = "FRAME", self._threads
        if not self._reading.film_grain and self.codec == "av1":
            stream.codec_context.options = {"export_side_data": "film_grain"}
        return stream

    def _open_file(self, raw: RawOptions) -> InputContainer:
        check_file(self.name)
        self._length = self._path.stat().st_size
        if self._path.suffix.lower() in RAW_SUFFIXES:
            self._raw = raw_layout(self._path, raw, self._bytes_at, self._length)
            self.expected_frames = self._length // self._raw.frame_bytes
        self._containers.append(self._open())
        return self._containers[0]

    def _as_stored(self) -> Stored | None:
        """None if frames need repacking, or are not evenly spaced."""
        first, layout = self.move_to(0), self.layout
        if first is None or first.frame.format.name != layout.pixel_format:
            return None
        shapes = [(plane.height, plane.width) for plane in first.frame.planes]
        marker, start = (
            (_Y4M_MARKER, self._bytes_at(0, _Y4M_HEADER).find(b"\n") + 1) if self._is_y4m else (b"", 0)
        )
        step = len(marker) + sum(height * width for height, width in shapes) * -(-layout.bit_depth // 8)
        frames, rest = divmod(self._length - start, step)
        is_even = not rest and all(
            self._bytes_at(start + at * step, len(marker)) == marker for at in (0, frames - 1)
        )
        is_ours = len(shapes) == layout.plane_count and (not self._raw or step == self._raw.frame_bytes)
        return Stored(start, step, frames, marker, shapes) if is_even and is_ours else None

    def _length_now(self) -> int:
        """A file that was cut between two frames ends as a whole one does."""
        try:
            length = self._path.stat().st_size
        except OSError:  # it was moved or deleted, and what is open stays whole
            return self._length
        if length < self._length:
            raise self.error("is truncated: it became shorter while it was read")
        return length

    def _bytes_at(self, offset: int, size: int) -> bytes:
        if self._pipe:
            return self._pipe.head(offset + size)[offset:]
        try:
            with self._path.open("rb") as file:
                file.seek(offset)
                return file.read(size)
        except OSError as error:
            raise self.error(str(error.strerror).lower()) from None

    def _open_pipe(self, raw: RawOptions) -> InputContainer:
        try:
            self._pipe = pipe = Pipe(self.name)
            demuxer, settings = pipe.demuxer(), {}
            if demuxer is None:
                if not pipe.head(1) or not (raw.size or self._path.suffix.lower() in RAW_SUFFIXES):
                    raise self.error(_PIPE_ADVICE)
                self._raw = raw_layout(self._path, raw, self._bytes_at, None)
                demuxer, settings = "rawvideo", self._raw.demuxer_options
            self._containers.append(
                av.open(pipe, "r", demuxer, container_options=settings, metadata_errors="ignore")
            )
        except (av.FFmpegError, OSError):
            raise self.error(_PIPE_ADVICE) from None
        return self._containers[0]

    def _read_timing(self, raw: RawOptions) -> None:
        demuxer, stream = self._containers[0].format.name, self._stream
        self._is_y4m, self._reorders = demuxer == "yuv4mpegpipe", stream.codec_context.has_b_frames
        self.is_still = still = is_still(stream)
        rate = None if still else stated_rate(stream)
        self.fps, self.clock = rate or raw.fps, Clock.of(self._containers[0])
        self._is_timed = rate is not None
        self.has_time_stamps = self._is_timed and demuxer != "avi"  # there they are in the order of decoding
        if not (self.fps or still):
            self.note(
                remark("rate-unknown", "the stream states no frame rate, so it has no bit rate; give --fps")
            )
        seconds = (self._containers[0].duration or 0) / av.time_base
        self.expected_frames = (
            1 if still else stream.frames or max(round(seconds * (self.fps or 0)), 0) or None
        )
        self.pixel_aspect = float(stream.sample_aspect_ratio or 1)

    def _decode(self, packets: Packets, entry: Entry | None = None) -> Iterator[Picture]:
        """From the start, or from an `entry`. What is shown before that may depend on earlier packets."""
        is_alone = self._threads == 1 and (entry is None or self._accelerator is not None)
        last, context, first_stamp = None, None, entry.stamp if entry else None
        try:
            if self._accelerator and self.codec in surfaces.OPENED_APART:
                context = surfaces.decoder_apart(self.codec, self._stream, self._accelerator)
            decoder = Decoder(is_alone or self.codec == "rawvideo", context)
            for ordinal, packet in enumerate(packets):
                first_stamp = None if ordinal > REORDERING else first_stamp  # a clock may start again
                last = packet if packet.size else last
                is_early = first_stamp is not None and packet.pts is not None and packet.pts < first_stamp
                frames = [] if is_early and packet.size else decoder.frames_of(packet)
                if decoder.notes and self._accelerator and not self.gives_surfaces:
                    raise self.error("the GPU does not decode it")
                for note in decoder.notes:
                    self.note(note)
                for frame in frames if self.codec in LINEAR_CODECS else ():
                    frame.color_trc = _LINEAR_TAG
                yield from (Picture(frame, frame.time if self._is_timed else None) for frame in frames)
        except av.FFmpegError as error:
            raise self.error(f"is truncated or damaged: {error.strerror}") from None
        length = self._pipe.length if self._pipe else self._length_now()
        if (self._raw and length % self._raw.frame_bytes) or (
            last is not None and ends_mid_frame(length, last)
        ):
            raise self.error("is truncated: it ends in the middle of a frame")
