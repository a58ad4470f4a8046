"""Decodes packets, and notices damage wherever FFmpeg's threads and PyAV would hide it."""

import itertools
from collections.abc import Iterator
from typing import Any

import av
from av.video.frame import PictureType

from torchvqa.core.errors import MediaError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.source import Picture


class DamageError(Exception):
    """What a decoder makes of damage depends on the number of its threads, and on where it began."""


class _Tally:
    """PyAV ends a flush at its first error, with no word, and the frames behind that are lost."""

    def __init__(self) -> None:
        self._owed, self._awaited = 0, None

    def add(self, packet: Any, frames: list[Any]) -> bool:
        """False if this was the flush, and the last packet has given no frame."""
        if packet.size and not packet.is_discard:
            self._owed, self._awaited = self._owed + 1, packet.pts
        self._owed -= len(frames)
        if self._awaited is not None and self._awaited in [frame.pts for frame in frames]:
            self._owed, self._awaited = 0, None
        return packet.size > 0 or packet.pts is not None or self._owed <= 0


class Decoder:
    """Takes one stream's packets in order. Only one that `is_alone`, on one thread, goes on after damage.

    A `context` decodes in place of the stream's own.

    Attributes:
        notes: on that damage.
    """

    def __init__(self, is_alone: bool, context: Any = None) -> None:
        self._is_alone, self._context, self._tally = is_alone, context, _Tally()
        self.notes: list[Note] = []

    def frames_of(self, packet: Any) -> list[av.VideoFrame]:
        """Raises `DamageError`, or `av.MemoryError`."""
        try:
            frames = self._context.decode(packet) if self._context else packet.decode()
        except av.MemoryError:
            raise
        except av.FFmpegError:
            self._met(warning("packets-skipped", "skipped packets that could not be decoded"))
            return []
        if not self._is_alone and not self._tally.add(packet, frames):
            raise DamageError
        if any(frame.is_corrupt for frame in frames):
            self._met(remark("stream-damaged", "the decoder concealed damage"))
        return frames

    def _met(self, note: Note) -> None:
        if not self._is_alone:
            raise DamageError
        self.notes += [note] * (note not in self.notes)


def from_key(pictures: Iterator[Picture], stamp: int | None) -> Iterator[Picture] | None:
    """The pictures from the one with that stamp on, if the decoder gives it and began with a whole key frame.

    A decoder holds back frames that are not whole, and containers also flag some that need others as keys.
    """
    try:
        first = next(pictures, None)
        if first is None or not (first.frame.key_frame or first.frame.pict_type == PictureType.I):
            return None
        while first and stamp is not None and (first.frame.pts or 0) < stamp:
            first = next(pictures, None)
    except (DamageError, MediaError):
        return None
    return itertools.chain([first], pictures) if first and stamp in (None, first.frame.pts) else None
