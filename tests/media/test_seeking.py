"""Wherever reading starts, and on any threads, a frame is the one that PyAV gives on one from the start."""

import itertools
from contextlib import closing, suppress

import av
import pytest
import torch

import torchvqa
from tests.media import streams
from torchvqa.media.file_source import FileSource
from torchvqa.media.raw import RawOptions
from torchvqa.media.writer import write_video
from torchvqa.training import ClipDataset


def decoded(path):
    frames = []
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        for packet in container.demux(video=0):
            with suppress(av.InvalidDataError):
                frames += [frame.to_ndarray().tobytes() for frame in packet.decode()]
    return frames


def read(path, threads, start=0, count=None):
    with closing(FileSource(path, RawOptions(), threads)) as source:
        source.move_to(start)
        return [each.frame.to_ndarray().tobytes() for each in itertools.islice(source.pictures, count)]


@pytest.mark.parametrize("kind", streams.KINDS)
def test_a_start_counts_frames_and_not_packets(tmp_path, kind):
    whole = decoded(path := streams.KINDS[kind](tmp_path))
    assert len(whole) > 150
    for start in range(17, len(whole), 7):
        assert read(path, 1 + start % 2 * 3, start, 3) == whole[start : start + 3], start
    assert read(path, 4) == whole


@pytest.mark.parametrize("kind", ["recording", "open recording", "cut", "cut HEVC", "VP8", "variable rate"])
def test_such_streams_are_still_sought(tmp_path, kind, monkeypatch):
    path, counted, decode = streams.KINDS[kind](tmp_path), [], FileSource._decode
    monkeypatch.setattr(
        FileSource, "_decode", lambda *all: (counted.append(1) or one for one in decode(*all))
    )
    assert read(path, 1, 150, 1)
    assert len(counted) < 30


@pytest.mark.parametrize("ordinal", [79, 103, 130])
def test_damage_in_a_recording_repeats_no_frame_on_several_threads(tmp_path, ordinal):
    path = streams.with_a_loss(streams.KINDS["recording"](tmp_path), ordinal)
    assert read(path, 4) == decoded(path)


@pytest.mark.parametrize("kind", ["recording", "cut", "VP8", "joined"])
def test_a_dataset_takes_such_a_stream_and_its_own_frames(tmp_path, kind):
    path = streams.KINDS[kind](tmp_path)
    write_video(tmp_path / "frames.y4m", torchvqa.read_video(path), "rawvideo")
    clips = ClipDataset([(path, tmp_path / "frames.y4m")], 3, 32, seed=0)
    assert all(torch.equal(*clips[index]) for index in range(4))


@pytest.mark.parametrize("name", ["x.y4m", "x_96x64.yuv"])
def test_a_file_that_shrinks_by_whole_frames_while_it_is_read_is_an_error(tmp_path, name):
    path = streams.encode(tmp_path / name, "rawvideo", {})
    with closing(FileSource(path, RawOptions())) as source, path.open("r+b") as file:
        file.truncate(path.stat().st_size - 50 * (96 * 96 + len("FRAME\n") * name.endswith("y4m")))
        with pytest.raises(torchvqa.MediaError, match="became shorter"):
            list(source.pictures)
