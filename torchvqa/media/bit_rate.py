"""A video stream's bit rate, from its packets: no audio and no container overhead counts."""

import math
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import av

from torchvqa.core.errors import MediaError
from torchvqa.media.container import choose_stream, open_container
from torchvqa.media.reading import Reading


class PacketCount:
    """Counts packets as they pass.

    Attributes:
        is_whole: the stream's last one has passed.
    """

    def __init__(self) -> None:
        self.is_whole, self._has_stamps = False, True
        self._bytes = self._packets = 0
        self._first, self._last, self._unit = math.inf, -math.inf, 0.0

    def passing(self, packets: Iterator[Any]) -> Iterator[Any]:
        for packet in packets:
            if packet.size and not packet.is_discard:
                self._bytes, self._packets = self._bytes + packet.size, self._packets + 1
                self._has_stamps &= packet.pts is not None
                if self._has_stamps:
                    self._first, self._last = min(self._first, packet.pts), max(self._last, packet.pts)
                    self._unit = self._unit or float(packet.time_base)
            yield packet
        self.is_whole = True

    def bit_rate(self, fps: float | None) -> float | None:
        """In bits a second. A still has no `fps`, and so no bit rate."""
        if not (self.is_whole and self._packets and fps):
            return None
        seconds = self._packets / fps
        stamped = (self._last - self._first) * self._unit + 1 / fps if self._has_stamps else seconds
        # Stamps are rounded, so they count only where the frame rate varies.
        return 8 * self._bytes / (stamped if abs(stamped - seconds) > 0.5 / fps else seconds)


def read_bit_rate(name: str, reading: Reading, fps: float | None) -> float | None:
    """By reading the file once more, with no decoding."""
    count = PacketCount()
    with suppress(MediaError, av.FFmpegError), closing(open_container(name)) as container:
        for _ in count.passing(container.demux(choose_stream(container, name, [], reading))):
            pass
    return count.bit_rate(fps)
