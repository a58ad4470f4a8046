"""Finds a key frame shortly before a frame number, with no decoding."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import av

Packets = Iterator[Any]

REORDERING = 32  # no frame is coded further than this from where it is shown
_WITH_TIME_STAMPS = ("mov", "matroska", "mpegts", "ivf", "nut", "mxf", "flv")
_IDR = re.compile(rb"\x00\x00\x01[\x05\x25\x45\x65]")
_INTERLACED_ORDERS = (2, 3, 4, 5)


class Entry(NamedTuple):
    """The packets from a key frame on, with that frame's number and time stamp."""

    number: int
    stamp: int | None
    packets: Packets


def entry_before(stream: av.VideoStream, number: int) -> Entry | None:
    """Of a stream that has not been read. None if packets may not be frames, or no key frame helps."""
    container: Any = stream.container
    demuxer, context = container.format.name, stream.codec_context
    if demuxer == "yuv4mpegpipe":
        container.seek(number, stream=stream, backward=False)
        return Entry(number, number, container.demux(stream))
    is_whole = context.codec.intra_only
    has_fields = not is_whole and getattr(context, "field_order", 0) in _INTERLACED_ORDERS
    if has_fields or not (is_whole or demuxer == "h264" or demuxer.startswith(_WITH_TIME_STAMPS)):
        return None
    latest = number if is_whole else number - REORDERING
    count, packets = (_by_index if demuxer.startswith("mov") else _by_reading)(stream, latest)
    first = list(itertools.islice(packets, 1 if is_whole else REORDERING))
    if not count or not first:
        return None
    stamp = None if demuxer == "h264" else first[0].pts
    # In an open group of pictures, some that are coded after the key frame are shown before it.
    leading = (
        sum(_is_frame(each) and each.pts is not None and each.pts < stamp for each in first)
        if stamp is not None
        else 0
    )
    return Entry(count + leading, stamp, itertools.chain(first, packets))


def _by_index(stream: av.VideoStream, latest: int) -> tuple[int, Packets]:
    """The count of frames before the last key frame up to `latest`, and the packets from there."""
    if len(stream.index_entries) <= latest:  # the file is in fragments, or too short
        return _by_reading(stream, latest)
    container: Any = stream.container
    shown = (entry for entry in stream.index_entries if not entry.is_discard)
    keys = [
        (count, entry.timestamp, entry.pos)
        for count, entry in enumerate(itertools.islice(shown, max(latest + 1, 0)))
        if entry.is_keyframe
    ]
    if not keys:
        return 0, iter(())
    count, stamp, place = keys[-1]
    container.seek(stamp, stream=stream)  # it lands there, or on the key frame before
    return count, itertools.dropwhile(lambda packet: packet.pos != place, container.demux(stream))


def _by_reading(stream: av.VideoStream, latest: int) -> tuple[int, Packets]:
    container: Any = stream.container
    packets, held, count, before = container.demux(stream), list[Any](), 0, 0
    for packet in packets:
        if packet.is_corrupt:  # frames may be missing
            return 0, iter(())
        if (
            packet.is_keyframe
            and _is_frame(packet)
            and (container.format.name != "h264" or _IDR.search(packet))
        ):
            held, before = [], count
        held += [packet] * (before > 0)
        count += _is_frame(packet)
        if count > latest:
            break
    return before, itertools.chain(held, packets)


def _is_frame(packet: Any) -> bool:
    return packet.size > 0 and not packet.is_discard
