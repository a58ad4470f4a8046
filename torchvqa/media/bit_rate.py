"""A video stream's bit rate, from its packets: no audio and no container overhead counts."""

from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import av

from torchvqa.core.errors import MediaError
from torchvqa.media.clock import Clock, stated_rate
from torchvqa.media.container import choose_stream, open_container
from torchvqa.media.reading import Reading
from torchvqa.media.seeking import is_frame

_JOIN = 1.0  # seconds; a longer gap in a transport stream is no time that was shown


class PacketCount:
    """Counts packets as they pass.

    Attributes:
        is_whole: the stream's last one has passed.
    """

    def __init__(self) -> None:
        self.is_whole, self._has_stamps = False, True
        self._bytes = self._packets = 0
        # Between two joins: the first time, and the last with its frame's duration if that is stated.
        self._runs: list[tuple[float, tuple[float, float]]] = []
        self._decoded: float | None = None

    def passing(self, packets: Iterator[Any]) -> Iterator[Any]:
        for packet in packets:
            if packet.size and not packet.is_discard:
                self._bytes, self._packets = self._bytes + packet.size, self._packets + 1
                self._has_stamps &= packet.pts is not None and (
                    self._packets > 1 or bool(stated_rate(packet.stream))
                )
                if self._has_stamps:
                    self._take_stamps(packet)
            yield packet
        self.is_whole = True

    def _take_stamps(self, packet: Any) -> None:
        if not self._runs:
            self._unit, self._may_jump = float(packet.time_base), Clock.of(packet.stream.container).may_jump
        time, before = packet.pts * self._unit, self._decoded
        self._decoded = now = before if packet.dts is None else packet.dts * self._unit
        is_join = self._may_jump and now is not None and before is not None and not 0 <= now - before <= _JOIN
        shown = time, (packet.duration or 0) * self._unit
        first, last = (time, shown) if is_join or not self._runs else self._runs.pop()
        self._runs.append((min(first, time), max(last, shown)))

    def bit_rate(self, fps: float | None) -> float | None:
        """In bits a second. A still has no `fps`, and so no bit rate."""
        if not (self.is_whole and self._packets and fps):
            return None
        seconds = self._packets / fps
        lengths = (last - first + max(duration, 1 / fps) for first, (last, duration) in self._runs)
        stamped = sum(lengths) if self._has_stamps else seconds
        # Stamps are rounded, so they count only where the frame rate varies.
        return 8 * self._bytes / (stamped if abs(stamped - seconds) > 0.5 / fps else seconds)


def read_frame_sizes(name: str, reading: Reading) -> list[int]:
    """Each frame's bytes, in the order in which they are shown. Empty where the stamps do not give that."""
    with suppress(MediaError, av.FFmpegError), closing(open_container(name)) as container:
        packets = container.demux(choose_stream(container, name, [], reading))
        stamped = [(packet.pts, packet.size) for packet in packets if is_frame(packet)]
        if len({stamp for stamp, _ in stamped} - {None}) == len(stamped):
            return [size for _, size in sorted(stamped)]
    return []


def read_bit_rate(name: str, reading: Reading, fps: float | None) -> float | None:
    """By reading the file once more, with no decoding."""
    count = PacketCount()
    with suppress(MediaError, av.FFmpegError), closing(open_container(name)) as container:
        for _ in count.passing(container.demux(choose_stream(container, name, [], reading))):
            pass
    return count.bit_rate(fps)
