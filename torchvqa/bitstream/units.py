"""The NAL units of a file, whatever its container."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import av

from torchvqa.bitstream.syntax import START_CODE, Unit, split_units
from torchvqa.bitstream.transport import transport_units

_BLOCK = 1 << 20


def file_units(path: Path, stream: av.VideoStream) -> Iterator[Unit]:
    """All units of `stream`, as far as the file goes."""
    demuxer = stream.container.format.name
    if demuxer not in ("mpegts", "h264"):
        yield from _demuxed(stream)
        return
    with path.open("rb") as file:
        if demuxer == "mpegts":
            yield from transport_units(file, stream.id)
            return
        rest = b""
        while block := file.read(_BLOCK):
            data = rest + block
            end = data.rfind(START_CODE)
            yield from map(Unit, split_units(data[: max(end, 0)]))
            rest = data[end:] if end >= 0 else data[-2:]
        yield from map(Unit, split_units(rest))


def length_bytes(stream: av.VideoStream) -> int:
    """The size of the length before each unit in a packet, or 0 for start codes."""
    setup = stream.codec_context.extradata or b""
    return (setup[4] & 3) + 1 if len(setup) > 6 and setup[0] == 1 else 0


def packet_units(data: bytes, prefix: int) -> list[bytes]:
    """The units of a packet whose `length_bytes` is `prefix`."""
    if not prefix:
        return split_units(data)
    units, at = [], 0
    while at + prefix < len(data):
        length = int.from_bytes(data[at : at + prefix], "big")
        if not length:
            break
        units.append(data[at + prefix : at + prefix + length])
        at += prefix + length
    return units


def parameter_sets(stream: av.VideoStream) -> list[bytes]:
    """Those that the container's header holds."""
    setup = stream.codec_context.extradata or b""
    if not length_bytes(stream):
        return split_units(setup)
    units, at = [], 5
    for mask in (0x1F, 0xFF):  # the counts of sequence and of picture sets
        count, at = int.from_bytes(setup[at : at + 1], "big") & mask, at + 1
        for unit in itertools.islice(packet_units(setup[at:], 2), count):
            units.append(unit)
            at += 2 + len(unit)
    return units


def _demuxed(stream: av.VideoStream) -> Iterator[Unit]:
    container, prefix = stream.container, length_bytes(stream)
    assert isinstance(container, av.container.InputContainer)
    yield from map(Unit, parameter_sets(stream))
    try:
        for packet in container.demux(stream):
            time = None if packet.pts is None else float(packet.pts * packet.time_base)
            for index, data in enumerate(packet_units(bytes(packet), prefix)):
                yield Unit(data, None if index else time)
    except (av.FFmpegError, IndexError):
        return  # the rest of the file is unreadable, and what came before is scored
