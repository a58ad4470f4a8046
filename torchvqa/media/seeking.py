"""Finds the key frames from which decoding gives what reading on would, and their numbers.

A packet is counted as a frame only where that is known to hold. Past a join, a loss or anything else that
breaks the count there is no key, so a reader decodes up to its place.
"""

import bisect
import itertools
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import av

Packets = Iterator[Any]
Opener = Callable[[], Any]  # gives the video stream, in a container that has not been read

REORDERING = 32  # no frame is coded further than this from where it is shown
_WITH_TIME_STAMPS = ("mov", "matroska", "mpegts", "ivf", "nut", "mxf", "flv")
_SOUGHT_BY_BYTES = ("mpegts", "h264")
_A_FRAME_A_PACKET = ("h264", "hevc", "vvc", "av1", "vp8", "vp9", "mpeg1video", "mpeg2video", "ffv1")
_PARAMETERS_AND_IDR = re.compile(rb"\x00\x00\x01[\x27\x47\x67].*?\x00\x00\x01[\x25\x45\x65]", re.DOTALL)
_INTERLACED_ORDERS = (2, 3, 4, 5)
_VP8_IS_SHOWN = 0x10  # in a frame's first byte (RFC 6386, section 9.1)
_GAP = 1.75  # of the shortest step in a transport stream's clock; pulldown makes steps of 1.5


class Key(NamedTuple):
    """A key frame's packet. Those before it give `before` frames, and may be followed by a few more."""

    before: int
    ordinal: int  # among the stream's packets
    place: int | None  # in the file
    size: int
    stamp: int | None


class Index(NamedTuple):
    """The keys after a stream's start, in order, and about how many frames were seen."""

    keys: list[Key]
    frames: int


class Entry(NamedTuple):
    """The packets from a key frame on, with that frame's number and time stamp."""

    number: int
    stamp: int | None
    packets: Packets


def index_of(opened: Opener, until: int) -> Index:
    """As far as frame `until`. It decodes nothing, unless the stream starts with frames that are lost."""
    stream = opened()
    demuxer, context = stream.container.format.name, stream.codec_context
    is_whole = context.codec.intra_only
    has_fields = getattr(context, "field_order", 0) in _INTERLACED_ORDERS
    has_stamps = demuxer.startswith(_WITH_TIME_STAMPS)
    is_counted = context.codec.canonical_name in _A_FRAME_A_PACKET and (has_stamps or demuxer == "h264")
    if not is_whole and (has_fields or not is_counted):
        return Index([], 0)
    with suppress(av.FFmpegError):
        # In a file of fragments the table may hold only the first.
        is_listed = demuxer.startswith("mov") and 0 < stream.frames <= len(stream.index_entries)
        keys, frames = _listed(stream, until) if is_listed else _read(stream, until, not is_whole)
        lost = 0 if is_whole or not keys else _lost_at_start(opened(), keys[0])
        if lost is not None:
            keys = [key._replace(before=key.before - lost) for key in keys]
            return Index([key for key in keys if key.before > 0], frames - lost)
    return Index([], 0)


def entry_before(opened: Opener, index: Index, number: int, used: Any = None) -> Entry | None:
    """The last that is not past that frame. It may move a `used` stream rather than open another."""
    for at in reversed(range(bisect.bisect_right(index.keys, number, key=lambda key: key.before))):
        key = index.keys[at]
        try:
            packets = _packets_from(opened, key, used or opened())
            first = list(itertools.islice(packets, 1))
            if not first:
                return None
            stream = first[0].stream
            first += itertools.islice(packets, 0 if stream.codec_context.codec.intra_only else REORDERING)
        except av.FFmpegError:
            return None
        stamp = None if stream.container.format.name == "h264" else first[0].pts
        if (found := key.before + _leading(first, stamp)) <= number:
            return Entry(found, stamp, itertools.chain(first, packets))
    return None


def is_frame(packet: Any) -> bool:
    """Whether decoding it shows a picture."""
    if not packet.size or packet.is_discard:
        return False
    return packet.stream.codec_context.name != "vp8" or bool(memoryview(packet)[0] & _VP8_IS_SHOWN)


def _leading(packets: list[Any], stamp: int | None) -> int:
    """In an open group of pictures, some that are coded after the key frame are shown before it."""
    if stamp is None:
        return 0
    return sum(is_frame(packet) and packet.pts is not None and packet.pts < stamp for packet in packets)


def _listed(stream: Any, until: int) -> Index:
    keys, frames = [], 0
    for ordinal, entry in enumerate(stream.index_entries):
        if frames > until + REORDERING:
            break
        if not entry.is_discard and entry.size:
            if entry.is_keyframe:
                keys.append(Key(frames, ordinal, entry.pos, entry.size, entry.timestamp))
            frames += 1
    return Index(keys, frames)


def _read(stream: Any, until: int, is_predicted: bool) -> Index:
    demuxer = stream.container.format.name
    keys: list[Key] = []
    frames, is_counted = 0, True
    clock = _Clock(demuxer == "mpegts") if is_predicted and demuxer != "h264" else None
    for ordinal, packet in enumerate(stream.container.demux(stream)):
        if frames > until + 2 * REORDERING:
            break
        if not is_frame(packet):
            continue
        if is_counted and (packet.is_corrupt or (clock and not clock.goes_on(packet))):
            is_counted = False
            keys = [key for key in keys if key.ordinal < ordinal - REORDERING]
        if is_counted and packet.is_keyframe and (demuxer != "h264" or _PARAMETERS_AND_IDR.search(packet)):
            keys.append(Key(frames, ordinal, packet.pos, packet.size, packet.pts))
        frames += 1
    return Index(keys, frames)


class _Clock:
    """Follows the time stamps of one unbroken stream. Only a transport stream's have no gaps."""

    def __init__(self, is_steady: bool) -> None:
        self._is_steady = is_steady
        self._latest = self._key = self._key_before = -math.inf
        self._decoded: int | None = None
        self._least_step = math.inf
        self._recent: list[int] = []

    def goes_on(self, packet: Any) -> bool:
        stamp = packet.pts
        least = self._latest if packet.is_keyframe else self._key_before
        if stamp is None or stamp <= least or stamp in self._recent:
            return False
        if packet.is_keyframe:
            self._key_before, self._key = self._key, stamp
        self._latest, self._recent = max(self._latest, stamp), [*self._recent[-REORDERING:], stamp]
        before, self._decoded = self._decoded, packet.dts
        if not self._is_steady or before is None or packet.dts is None:
            return True
        self._least_step = min(self._least_step, step := packet.dts - before)
        return 0 < step < _GAP * self._least_step


def _lost_at_start(stream: Any, key: Key) -> int | None:
    """The packets up to the first key that give no frame, as where a recording begins. None if not known."""
    packets = stream.container.demux(stream)
    head = list(itertools.islice(packets, key.ordinal + 1 + REORDERING))
    if len(head) <= key.ordinal:
        return None
    if stream.container.format.name == "h264":  # no stamp tells which frame is the key's
        return None if key.ordinal else 0
    if head[0].is_keyframe and not _leading(head[:REORDERING], head[0].pts):
        return 0
    stamp, shown = head[key.ordinal].pts, 0
    stream.codec_context.thread_count = 1
    for packet in itertools.chain(head, packets):
        with suppress(av.InvalidDataError):
            for frame in packet.decode():
                if frame.pts is None or frame.pts >= stamp:
                    counted = key.before + _leading(head[key.ordinal :], stamp)
                    return counted - shown if frame.pts == stamp else None
                shown += 1
    return None


def _packets_from(opened: Opener, key: Key, stream: Any) -> Packets:
    """A container's own seeking is quick but rough, so it counts only if it leads to that very packet."""
    container = stream.container
    by_bytes = container.format.name in _SOUGHT_BY_BYTES
    if key.place is not None and (target := key.place if by_bytes else key.stamp) is not None:
        with suppress(av.FFmpegError):
            container.seek(target, stream=stream, unsupported_byte_offset=by_bytes)
            packets = container.demux(stream)
            found = next(
                (packet for packet in packets if packet.pos is None or packet.pos >= key.place), None
            )
            if found is not None and (found.pos, found.size) == (key.place, key.size):
                return itertools.chain([found], packets)
    stream = opened()
    return itertools.islice(stream.container.demux(stream), key.ordinal, None)
