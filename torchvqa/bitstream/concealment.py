"""Decodes with concealment, and reads from FFmpeg's debug log which macroblocks it concealed."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import av
import av.logging
import numpy as np
from numpy.typing import NDArray

from torchvqa.bitstream.syntax import CodedPicture, join_units

MACROBLOCK = 16
_ERROR_BITS = 0x0E  # of a status: its DC, AC or motion is damaged
_SLICE_START = 0x01
_DISTRUSTED = 49  # FFmpeg also conceals this many macroblocks of a slice before the error that it met
_STATUS = re.compile(r"[ 0-9A-F][0-9A-F] ")
_MOST_PIXELS = 139_264 * MACROBLOCK**2  # of H.264's highest level
_logging = threading.RLock()  # the log's settings are the whole process's
_borrowed: list[tuple[int | None, bool]] = []  # as they were, once for each open stream


class ConcealingDecoder:
    """Gives each frame with `pts` set to its picture's index, and keeps the lost maps under that index.

    Attributes:
        lost: for each damaged picture, (2, rows, columns): the macroblocks that were lost, and those that
            the decoder concealed.
        refused: the pictures that the decoder reported an error for.
    """

    def __init__(self, show_all: bool = False) -> None:
        self.lost: dict[int, NDArray[np.bool_]] = {}
        self.refused: set[int] = set()
        self._context = av.CodecContext.create("h264", "r")
        self._context.thread_count = 1  # threads switch off concealment, or make vectors vary between runs
        flags = "+export_mvs" + ("+showall" if show_all else "")
        self._context.options = {"debug": "er", "flags2": flags, "max_pixels": str(_MOST_PIXELS)}
        # Else it guesses how far a stream reorders frames, and drops those that come later than it guessed.
        self._context.options |= {"strict": "strict"}

    def decode(self, picture: CodedPicture | None) -> list[av.VideoFrame]:
        """The frames that this picture releases; None flushes."""
        packet = None
        if picture is not None:
            packet = av.Packet(join_units(picture.units))
            packet.pts = picture.index
        with _debug_log() as log:
            try:
                frames = self._context.decode(packet)
            except av.FFmpegError:
                frames = []
                self.refused.update([picture.index] if picture else [])
        if picture is not None and (table := _status_table([text for _, _, text in log])) is not None:
            self.lost[picture.index] = table
        return frames

    @property
    def rate(self) -> float | None:
        """The frame rate that the stream states."""
        return float(self._context.framerate or 0) or None


@contextmanager
def borrowed_log() -> Iterator[None]:
    """Decode within this. The log's settings are restored when the last stream that needs it ends.

    Were the level None after each picture, another decoder's thread could meet that in mid-message, and fail.
    """
    with _logging:
        _borrowed.append(
            _borrowed[0] if _borrowed else (av.logging.get_level(), av.logging.get_skip_repeated())
        )
    try:
        yield
    finally:
        with _logging:
            level, skipping = _borrowed.pop()
            if not _borrowed:
                av.logging.set_libav_level(av.logging.INFO)  # FFmpeg's default
                av.logging.set_level(level)
                av.logging.set_skip_repeated(skipping)


@contextmanager
def _debug_log() -> Iterator[list[Any]]:
    with _logging:
        av.logging.set_level(av.logging.DEBUG)
        av.logging.set_skip_repeated(False)
        try:
            with av.logging.Capture() as log:
                yield log
        finally:
            if (level := _borrowed[0][0]) is None:
                av.logging.set_libav_level(av.logging.PANIC)
                av.logging.restore_default_callback()
            else:
                av.logging.set_level(level)


def _status_table(messages: list[str]) -> NDArray[np.bool_] | None:
    """FFmpeg logs one message for each macroblock, and a newline after each row."""
    rows: list[list[int]] = [[]]
    for message in messages:
        if len(message) == 3 and _STATUS.fullmatch(message):
            rows[-1].append(int(message, 16))
        elif rows[-1]:
            rows.append([])
    rows = [row for row in rows if row]
    if not rows or len({len(row) for row in rows}) > 1:
        return None
    status = np.array(rows).ravel()
    lost = (status & _ERROR_BITS) > 0
    concealed, starts = lost.copy(), np.flatnonzero(status & _SLICE_START)
    for error in np.flatnonzero(lost & (status & _SLICE_START == 0)):
        concealed[max(error - _DISTRUSTED, starts[starts < error].max(initial=0)) : error] = True
    return np.stack([lost, concealed]).reshape(2, len(rows), -1)
