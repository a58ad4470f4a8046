"""Time as FFmpeg's command counts it: from the file's start, and on across a join."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import InputContainer

_NO_STAMPS, _MAY_JUMP = 0x80, 0x200  # AVFMT_NOTIMESTAMPS and AVFMT_TS_DISCONT
_LONGEST_GAP = 10.0  # seconds; FFmpeg's `dts_delta_threshold`
_LONGEST_STEP_BACK = 0.1


class Clock(NamedTuple):
    """A file's start in seconds, and whether its stamps may start again, as in a transport stream."""

    start: float = 0.0
    may_jump: bool = False

    @staticmethod
    def of(container: InputContainer) -> "Clock":
        may_jump = bool(container.format.flags & _MAY_JUMP)
        return Clock((container.start_time or 0) / av.time_base, may_jump)

    def has_jumped(self, time: float, expected: float) -> bool:
        return self.may_jump and not -_LONGEST_STEP_BACK <= time - expected <= _LONGEST_GAP

    def restamped(
        self, frames: Iterator[av.VideoFrame], step: Fraction, trusted: bool
    ) -> Iterator[av.VideoFrame]:
        """A frame whose stamp is missing or not `trusted` gets one by its number."""
        offset, expected = -self.start, None
        for number, frame in enumerate(frames):
            if frame.pts is None or not frame.time_base or not trusted:
                frame.time_base, frame.pts, frame.duration = step, number, 1
            else:
                time = float(frame.pts * frame.time_base)
                if expected is not None and self.has_jumped(time + offset, expected):
                    offset = expected - time
                frame.pts, expected = frame.pts + round(offset / frame.time_base), time + offset + step
            yield frame


def stated_rate(stream: av.VideoStream) -> float | None:
    """None for a bare stream that states none, to which FFmpeg gives 25."""
    is_bare = stream.container.format.flags & _NO_STAMPS
    rate = (
        None if is_bare and not stream.codec_context.framerate else stream.guessed_rate or stream.average_rate
    )
    return float(rate) if rate else None
