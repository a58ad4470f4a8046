"""H.264 streams with known damage, for tests and benchmarks."""

import av
import numpy as np

import torchvqa
from tests.footage import footage
from torchvqa.bitstream.syntax import coded_pictures, join_units
from torchvqa.bitstream.transport import transport_units
from torchvqa.media.writer import write_video


def encode(path, video=None, b_frames=0, slices=6, keyint=20, more=""):
    settings = f"slices={slices}:bframes={b_frames}:b-adapt=0:keyint={keyint}:scenecut=0{more}"
    return write_video(
        path, video or footage("bikes", 40, 40), crf="20", threads="1", **{"x264-params": settings}
    )


def stacked(path, field):
    return np.stack([getattr(frame, field) for frame in torchvqa.read_h264(path)])


def luma(path):
    return np.stack(
        [each.frame.to_ndarray()[: each.frame.height] for each in torchvqa.read_h264(path)]
    ).astype(int)


def differing_blocks(damaged, clean):
    """Macroblocks in which any luma sample differs."""
    frames, height, width = clean.shape
    difference = np.pad(damaged != clean, ((0, 0), (0, -height % 16), (0, -width % 16)))
    return difference.reshape(frames, -1, 16, difference.shape[2] // 16, 16).any((2, 4))


def precision_and_recall(found, true):
    return (found & true).sum() / found.sum(), (found & true).sum() / true.sum()


def lose_transport_packets(clean, path, seed, run=1):
    """Drop `run` packets from inside every fifth picture, and give those pictures' numbers."""
    data, random = clean.read_bytes(), np.random.default_rng(seed)
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    video = [at for at, packet in enumerate(packets) if packet[1] & 0x1F == 1 and packet[2] == 0]
    starts = [index for index, at in enumerate(video) if packets[at][1] & 0x40]
    gone, hit = set(), []
    for picture, (first, end) in enumerate(zip(starts, starts[1:], strict=False)):  # noqa: RUF007
        if picture % 5 == 4 and end - first > run + 2:
            at = random.integers(first + 1, end - run)
            gone |= set(video[at : at + run])
            hit.append(picture)
    path.write_bytes(b"".join(packet for at, packet in enumerate(packets) if at not in gone))
    return hit


def unconcealed_luma(path):
    """What decodes of the units that arrived, with concealment off."""
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count, decoder.options = 1, {"ec": "0"}
    with path.open("rb") as file:
        packets = [av.Packet(join_units(each.units)) for each in coded_pictures(transport_units(file, 0x100))]
    frames = [frame for packet in [*packets, None] for frame in decoder.decode(packet)]
    return np.stack([frame.to_ndarray()[: frame.height] for frame in frames])


def transport_loss_accuracy(folder, run, seeds):
    """Each picture that is hit ends its group, and without deblocking only lost macroblocks change."""
    clean = encode(folder / "clean.ts", slices=4, keyint=5, more=":no-deblock=1:qp=10")
    expected, found, true = luma(clean), [], []
    for seed in seeds:
        hit = lose_transport_packets(clean, folder / "lossy.ts", seed, run)
        found += list(stacked(folder / "lossy.ts", "lost")[hit])
        true += list(differing_blocks(unconcealed_luma(folder / "lossy.ts"), expected)[hit])
    return precision_and_recall(np.array(found), np.array(true))


def corrupt(data, random):
    """Flipped bytes, a hole or noise, and perhaps a cut at either end."""
    data = np.frombuffer(data, np.uint8).copy()
    at, length = random.integers(len(data)), random.integers(1, 3000)
    match random.integers(3):
        case 0:
            places = random.integers(len(data), size=random.choice([1, 10, 300]))
            data[places] = random.integers(256, size=len(places))
        case 1:
            data = np.delete(data, slice(at, at + length))
        case 2:
            data[at : at + length] = random.integers(256, size=len(data[at : at + length]))
    cut = random.integers(len(data) + 1)
    return [data, data, data[:cut], data[cut:]][random.integers(4)].tobytes()
