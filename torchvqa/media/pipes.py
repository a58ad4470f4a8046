"""Video from standard input or a named pipe."""

import sys
from pathlib import Path

STANDARD_INPUT = "-"
_TRANSPORT_PACKET, _SYNC_BYTE = 188, 0x47


def is_pipe(name: str) -> bool:
    """Whether the input can be read only once."""
    try:
        return name == STANDARD_INPUT or Path(name).is_fifo()
    except (OSError, ValueError):
        return False


class Pipe:
    """Shows its first bytes, and counts what is read, to tell whether it ended with a whole frame."""

    def __init__(self, name: str) -> None:
        self._is_own = name != STANDARD_INPUT
        self._file = Path(name).open("rb") if self._is_own else sys.stdin.buffer  # noqa: SIM115
        self._ahead, self.length = memoryview(b""), 0

    def head(self, size: int) -> bytes:
        """The first bytes, which `read` will still give."""
        self._ahead = memoryview(bytes(self._ahead) + self._file.read(max(size - len(self._ahead), 0)))
        return bytes(self._ahead[:size])

    def demuxer(self) -> str | None:
        """FFmpeg's name for what the first bytes show, if that is Y4M or a transport stream."""
        head = self.head(5 * _TRANSPORT_PACKET)
        if head.startswith(b"YUV4MPEG2"):
            return "yuv4mpegpipe"
        # A flat picture can have the sync byte everywhere, but not the zeros or the stuffing of a stream.
        is_synced = set(head[::_TRANSPORT_PACKET]) == {_SYNC_BYTE}
        return "mpegts" if is_synced and (b"\xff" in head or b"\0" in head) else None

    def read(self, size: int) -> bytes:
        data, self._ahead = bytes(self._ahead[:size]) or self._file.read(size), self._ahead[size:]
        self.length += len(data)
        return data

    def release(self) -> None:
        """PyAV would call a method named `close`."""
        if self._is_own:
            self._file.close()


def has_pipe(*names: str | None) -> bool:
    """Whether one of a pair's files cannot be read again."""
    return any(name and is_pipe(name) for name in names)
