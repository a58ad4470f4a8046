"""`Source`: what every kind of input has in common."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import av
import torch
from numpy.typing import NDArray

from torchvqa.core.errors import MediaError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.clock import Clock
from torchvqa.media.container import check_frame_size
from torchvqa.media.fields import FRAMES_FOR_AN_ORDER, interlacing_warning
from torchvqa.media.filters import NO_MARGINS, Chain, Filters, Margins, cropping, enlargement_by, turning
from torchvqa.media.pixels import PixelLayout
from torchvqa.media.seeking import Index
from torchvqa.media.surfaces import NotOnGPUError

PathLike = str | os.PathLike[str]
T = TypeVar("T")
_FRAMES_FOR_A_RATE = 9
_PICTURE_CODECS = ("png", "apng", "gif")  # their interlacing is only an order of the bytes


class Picture(NamedTuple):
    """A decoded frame, its time in seconds if it has one, and what its stream says of it."""

    frame: av.VideoFrame
    time: float | None = None
    side: dict[str, NDArray[Any]] | None = None


class Entries(NamedTuple):
    """About where decoding can begin, as frame numbers from 0 up, and about how many frames there are."""

    numbers: Sequence[int]
    frames: int


class Stored(NamedTuple):
    """Where a file holds its frames as plain planes of these `shapes`, each frame after a `marker`."""

    start: int
    step: int
    frames: int
    marker: bytes
    shapes: list[tuple[int, int]]


class Source:
    """Frames that can be read once, in order.

    Attributes:
        pictures: the frames, from number `position` on.
        is_predicted: its codec makes frames from others, and so spends more on some.
        gives_surfaces: the GPU decodes them.
        layout, width, height: of the first frame, as it is shown.
        own_size, own_depth: its (width, height) and bits before any filter.
        enlargement: by how much the filters scaled it, across and down.
        pixel_aspect: a pixel's width over its height.
        expected_frames: the count that the header suggests, or None.
        index: its key frames, once `entries` has found them. Another reader of the file may take it over.
        stops_at_damage: set it to get a `DamageError` where the file would be decoded again from its start.
        notes: what was assumed or converted; complete when all frames have been read.

    Raises:
        MediaError: on opening or while decoding, with the file's name and the cause.
    """

    pictures: Iterator[Picture]
    index: Index | None = None
    stored: Stored | None = None
    profile: bytes | None = None  # a still's ICC profile
    codec, clock, enlargement = "", Clock(), (1.0, 1.0)
    is_raw = is_predicted = gives_surfaces = has_time_stamps = stops_at_damage = False

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        self.notes: list[Note] = []
        self.fps: float | None = None
        self.expected_frames: int | None = None
        self.pixel_aspect, self.position = 1.0, 0
        self.raw_settings: dict[str, str] = {}  # what FFmpeg must be told of raw YUV

    def close(self) -> None:
        """Release the file and the decoder."""

    def move_to(self, number: int) -> Picture | None:
        """Pass over the pictures before this one, and show it; None if there is none. It cannot go back."""
        if number > self.position:
            self._jump_towards(number)
        picture = next(itertools.islice(self.pictures, number - self.position, None), None)
        self.pictures = itertools.chain(_used_up([picture] if picture else []), self.pictures)
        self.position = number
        return picture

    def entries(self, until: int) -> Entries | None:
        """Up to that frame, or None if it can only be read in order. It may read that far, and not decode."""
        return None

    def decode_on(self, device: torch.device) -> None:
        """Go on with NVDEC from `position`. Raises `NotOnGPUError`, and stays as it was."""
        raise NotOnGPUError("it is read frame by frame, or for its bitstream")

    def bit_rate(self) -> float | None:
        """Of the whole video stream, in bits a second. None for stills and for raw video."""
        return None

    def frame_sizes(self) -> list[int]:
        """The bytes that each frame was coded in, or nothing if they are not known."""
        return []

    def time_of(self, number: int, stamped: float | None) -> float | None:
        """A picture's time from the file's start, by its number and its own `time`. A still has none."""
        counted = number / self.fps if self.fps else None
        if stamped is None or counted is None or not self.has_time_stamps:
            return counted
        time, expected = stamped - self.clock.start, self._first_time + counted
        return expected if self.clock.has_jumped(time, expected) else time

    def error(self, cause: str) -> MediaError:
        """An error that names the file."""
        return MediaError(f"{self.name}: {cause}")

    def note(self, note: Note) -> None:
        """Say something once. Only the first change of format is named."""
        if not any(said == note or said.code == note.code == "format-changes" for said in self.notes):
            self.notes.append(note)

    def _jump_towards(self, number: int) -> None:
        """Raise `position` without decoding, if that can be done."""

    def _begin(self, pictures: Iterator[Picture], margins: Margins = NO_MARGINS, chain: Chain = ()) -> None:
        """`margins` are the container's crop, and `chain` the filters that follow it."""
        if chain:
            pictures, margins = self._filtered(pictures, margins, chain), NO_MARGINS
        first = next(pictures, None)
        if first is None:
            raise self.error("no frame could be decoded; the file is damaged or not a video")
        frame = first.frame
        check_frame_size(self.name, frame.width, frame.height)
        self.layout = PixelLayout.of(frame, margins)
        self.notes += [*self.layout.format_notes, *self.layout.placing_notes]
        self.width, self.height = self.layout.shown_size(frame)
        if not chain:
            self.own_size, self.own_depth = (self.width, self.height), self.layout.bit_depth
        self.pixel_aspect **= -1 if self.layout.quarter_turns % 2 else 1
        self._first_time = 0.0 if first.time is None else first.time - self.clock.start
        self._first_shape, self.first_stamp, ahead = shape_of(frame), frame.pts, [first]
        if frame.interlaced_frame and self.codec not in _PICTURE_CODECS:
            ahead += itertools.islice(pictures, FRAMES_FOR_AN_ORDER - 1)
            self.note(interlacing_warning([picture.frame for picture in ahead]))
        self.pictures = self._watched(itertools.chain(_used_up(ahead), pictures), self._first_shape)

    def _filtered(self, pictures: Iterator[Picture], margins: Margins, chain: Chain) -> Iterator[Picture]:
        """As FFmpeg's command does, it crops and turns first. The frame rate becomes that of the result."""
        first = next(pictures, None)
        if first is None:
            return iter(())
        tagged = PixelLayout.of(first.frame, margins)
        step = 1 / Fraction(self.fps or 25).limit_denominator(1001)
        self.notes += tagged.placing_notes
        if tagged.is_float:
            self.note(
                warning("floats-clipped", "its samples are floats, and most filters clip those beyond 0 to 1")
            )
        upright = cropping(tagged.margins, exact=False) + turning(tagged.quarter_turns, tagged.mirrored)
        filters = Filters(upright + chain, self.fps, self.pixel_aspect)
        self.pixel_aspect **= -1 if tagged.quarter_turns % 2 else 1
        decoded = (picture.frame for picture in itertools.chain([first], pictures))
        restamped = self.clock.restamped(decoded, step, self.has_time_stamps)
        self.clock, self.has_time_stamps = Clock(), self.fps is not None

        def results() -> Iterator[av.VideoFrame]:
            try:
                for frame in restamped:
                    yield from filters.push(frame)
                yield from filters.flush()
            except av.FFmpegError as error:
                names = ",".join(name for name, _ in chain)
                raise self.error(f"the filters {names} cannot take its frames: {error.strerror}") from None

        frames = results()
        ahead = list(itertools.islice(frames, _FRAMES_FOR_A_RATE))
        if not ahead:
            raise self.error("its filters leave no frame")
        self.own_size, self.own_depth = tagged.shown_size(first.frame), tagged.bit_depth
        if (ahead[0].width, ahead[0].height) != self.own_size:
            self.enlargement = enlargement_by(chain, self.own_size, first.frame.format.name)
        if self.fps and (span := (ahead[-1].time or 0) - (ahead[0].time or 0)) > 0:
            factor = float(Fraction((len(ahead) - 1) / span / self.fps).limit_denominator(30))
            if factor and abs(factor - 1) > 0.02:
                self.fps *= factor
                self.expected_frames = self.expected_frames and round(self.expected_frames * factor)
        return (Picture(frame, frame.time) for frame in itertools.chain(_used_up(ahead), frames))

    def _watched(self, pictures: Iterator[Picture], first: str) -> Iterator[Picture]:
        for number, picture in enumerate(pictures, self.position):
            if (shape := shape_of(picture.frame)) != first:
                check_frame_size(self.name, picture.frame.width, picture.frame.height)
                change = f"changes from {first} to {shape} at frame {number}"
                self.note(remark("format-changes", f"{change}; scaled to one format (bicubic)"))
            yield picture


def _used_up(items: list[T]) -> Iterator[T]:
    """`chain` would keep them all until it ends."""
    while items:
        yield items.pop(0)


def shape_of(frame: av.VideoFrame) -> str:
    """Its size and pixel format."""
    return f"{frame.width}x{frame.height} {(frame.sw_format or frame.format).name}"
