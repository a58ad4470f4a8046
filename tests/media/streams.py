"""Streams of the kinds in which a packet is not a frame, or a key frame no plain way in."""

import itertools
import random

import av
import numpy as np

CLOSED = {"x264-params": "keyint=24:scenecut=0:threads=1"}
OPEN = {"x264-params": "keyint=24:scenecut=0:open-gop=1:bframes=3:b-adapt=0:threads=1"}
HEVC = {"x265-params": "keyint=24:scenecut=0:log-level=none", "preset": "ultrafast"}


def encode(path, codec="libx264", options=CLOSED, numbers=range(200), size=(96, 64), stamp=None):
    """A texture that pans, under a bar whose brightness is the frame's number."""
    width, height = size
    coarse = np.random.default_rng(0).integers(16, 236, (height * 3 // 8, width // 4), np.uint8)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 25, options, width=width, height=height, pix_fmt="yuv420p")
        for at, number in enumerate(numbers):
            planes = np.roll(coarse.repeat(4, 0).repeat(4, 1), number, 1)
            planes[:8] = 20 + number
            frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
            frame.pts = stamp(number) if stamp else at
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def _packet(path, ordinal):
    with av.open(str(path)) as container:
        packet = next(itertools.islice(container.demux(video=0), ordinal, None))
        return packet.pos, bytes(packet)


def recorded(path, ordinal=17):
    """The transport stream from that packet on."""
    path.write_bytes(path.read_bytes()[_packet(path, ordinal)[0] :])
    return path


def cut(path, target):
    """Copied from its second key frame on."""
    with av.open(str(path)) as source, av.open(str(target), "w") as copy:
        stream, keys = copy.add_stream_from_template(source.streams.video[0]), 0
        for packet in source.demux(video=0):
            keys += packet.is_keyframe
            if keys > 1 and packet.size:
                packet.stream = stream
                copy.mux(packet)
    return target


def joined(target, *parts):
    target.write_bytes(b"".join(part.read_bytes() for part in parts))
    return target


def damaged(path, ordinal, keeps=0):
    """That packet is noise, but for its first bytes."""
    data, packet = bytearray(path.read_bytes()), _packet(path, ordinal)[1]
    at = data.index(packet)
    data[at + keeps : at + len(packet)] = random.Random(ordinal).randbytes(len(packet) - keeps)
    path.write_bytes(data)
    return path


def with_a_loss(path, ordinal):
    """A transport stream without one of that frame's 188-byte packets."""
    place, data = _packet(path, ordinal)[0], path.read_bytes()
    path.write_bytes(data[: place + 188] + data[place + 2 * 188 :])
    return path


def hidden_frames(path, numbers=range(200), size=(96, 64)):
    """VP8 in which a copy of every 30th frame is coded with its flag for showing cleared."""
    plain = encode(path.with_stem("plain"), "libvpx", {"g": "24", "cpu-used": "8"}, numbers, size)
    with av.open(str(plain)) as source, av.open(str(path), "w") as copy:
        stream = copy.add_stream_from_template(source.streams.video[0])
        for number, packet in enumerate(each for each in source.demux(video=0) if each.size):
            if number % 30 == 5:
                hidden = av.Packet(bytes([bytes(packet)[0] & ~0x10]) + bytes(packet)[1:])
                hidden.stream, hidden.time_base = stream, packet.time_base
                hidden.pts = hidden.dts = packet.pts - 1
                copy.mux(hidden)
            packet.stream = stream
            copy.mux(packet)
    return path


def _two_parts(folder, options, second=lambda path: path, stamp=None, **settings):
    numbers = settings.pop("numbers", range(200))
    halves = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
    parts = [
        encode(folder / f"{at}.ts", "libx264", options, half, stamp=stamp, **settings)
        for at, half in enumerate(halves)
    ]
    return joined(folder / "x.ts", parts[0], second(parts[1]))


# Each takes a folder and the `numbers` and `size` of `encode`.
KINDS = {
    "closed": lambda to, **of: encode(to / "x.mp4", **of),
    "open": lambda to, **of: encode(to / "x.mkv", options=OPEN, **of),
    "elementary": lambda to, **of: encode(to / "x.264", **of),
    "recording": lambda to, **of: recorded(encode(to / "x.ts", **of)),
    "open recording": lambda to, **of: recorded(encode(to / "x.ts", options=OPEN, **of)),
    "MPEG-2 recording": lambda to, **of: recorded(encode(to / "x.ts", "mpeg2video", {"bf": "2"}, **of)),
    "HEVC recording": lambda to, **of: recorded(encode(to / "x.ts", "libx265", HEVC, **of)),
    "elementary recording": lambda to, **of: recorded(encode(to / "x.264", **of)),
    "cut": lambda to, **of: cut(encode(to / "whole.mkv", options=OPEN, **of), to / "x.mkv"),
    "cut HEVC": lambda to, **of: cut(encode(to / "whole.mkv", "libx265", HEVC, **of), to / "x.mp4"),
    "VP8": lambda to, **of: hidden_frames(to / "x.webm", **of),
    "joined": lambda to, **of: _two_parts(to, CLOSED, **of),
    "joined to a recording": lambda to, **of: _two_parts(to, OPEN, recorded, lambda number: number, **of),
    "variable rate": lambda to, **of: encode(to / "x.mkv", stamp=lambda at: at + at // 3 * 2, **of),
    "lost packet": lambda to, **of: with_a_loss(encode(to / "x.ts", **of), 48),
    "damaged key frame": lambda to, **of: damaged(encode(to / "x.mp4", **of), 48, keeps=200),
}
