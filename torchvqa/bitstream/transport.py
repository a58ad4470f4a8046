"""MPEG transport streams (ITU-T H.222.0), read so that a unit ends where a packet is missing."""

from collections.abc import Iterator
from typing import BinaryIO

from torchvqa.bitstream.syntax import START_CODE, Unit, split_units

PACKET_BYTES, SYNC = 188, 0x47
ERROR_FLAG, START_FLAG = 0x80, 0x40
_STRIDES = (188, 192, 204)  # plain, with a time stamp, with parity
_CLOCK, _BLOCK = 90_000, 1 << 20
_LONGEST_RUN = 1 << 26


def packet_id(packet: bytes) -> int:
    """The PID."""
    return (packet[1] & 0x1F) << 8 | packet[2]


def packets(file: BinaryIO) -> Iterator[bytes]:
    """Each packet, the last perhaps cut. Bytes between packets are skipped."""
    data, at, stride = b"", 0, 0
    while True:
        if len(data) - at < 3 * max(_STRIDES) and (more := file.read(_BLOCK)):
            data, at = data[at:] + more, 0
        if len(data) - at < 5:
            return
        if data[at] != SYNC:
            stride = 0
        elif not stride:
            stride = next(
                (step for step in _STRIDES if set(data[at : at + 2 * step + 1 : step]) == {SYNC}), 0
            )
        if stride:
            yield data[at : at + PACKET_BYTES]
        at += stride or 1


def transport_units(file: BinaryIO, stream_id: int) -> Iterator[Unit]:
    """The units of one stream. A decoder would parse what follows a gap as garbage, so that is left out."""
    run, time, last = bytearray(), None, None
    for packet in packets(file):
        if packet_id(packet) != stream_id or packet[1] & ERROR_FLAG or not packet[3] & 0x10 or packet == last:
            continue
        adapted = packet[3] & 0x20
        payload = packet[5 + packet[4] :] if adapted else packet[4:]
        announced = adapted and packet[4] and len(packet) > 5 and packet[5] & 0x80
        gap = last is not None and (packet[3] - last[3]) & 0xF != 1 and not announced
        last, start = packet, None
        if packet[1] & START_FLAG and payload.startswith(START_CODE) and len(payload) >= 9:
            start, payload = _time(payload), payload[9 + payload[8] :]
        begins = (
            packet[1] & START_FLAG and payload.lstrip(b"\0").startswith(b"\1") and payload.startswith(b"\0\0")
        )
        if gap or begins or len(run) > _LONGEST_RUN:
            yield from _units(run, time)
            run, time = bytearray(), start
            if gap and start is None:
                yield Unit(b"\x0c\x80", float("nan"))  # filler: what follows may be another picture's
        run += payload
    yield from _units(run, time)


def _units(run: bytearray, time: float | None) -> Iterator[Unit]:
    for index, data in enumerate(split_units(bytes(run))):
        yield Unit(data, None if index else time)


def _time(header: bytes) -> float | None:
    if not header[7] & 0x80 or len(header) < 14:
        return None
    bits = int.from_bytes(header[9:14], "big")
    return ((bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF) / _CLOCK
