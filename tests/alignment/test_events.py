import re
from pathlib import Path

import av
import pytest
import torch

import torchvqa
from tests.ffmpeg import ffmpeg_frames
from tests.footage import clip_path, footage, scaled
from torchvqa.media.writer import write_video


def events(encode, source, **options):
    report = torchvqa.score(encode, source, "psnr", **options)
    return [(event["kind"], event["first"], event["last"]) for event in report.to_dict()["events"]]


def ffmpegs_cuts(path):
    graph, frames = av.filter.Graph(), list(ffmpeg_frames(path))
    graph.link_nodes(
        graph.add_buffer(template=frames[0]), graph.add("scdet"), graph.add("buffersink")
    ).configure()
    return [
        at
        for at, frame in enumerate(frames)
        if graph.push(frame) or "lavfi.scd.time" in graph.pull().metadata
    ]


@pytest.mark.parametrize("name", ["bikes", "carphone_pristine"])
def test_scene_cuts_are_those_that_ffmpeg_finds(name):
    path = clip_path(name)
    cuts = ffmpegs_cuts(path)
    assert len(cuts) == 5 * (name == "bikes")
    assert events(path, path) == [("scene-cut", at, at) for at in cuts]


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    """The source is black up to 5, and stands still in 50 to 56. It has a flash at 15 and a cut at 30."""
    monkeypatch.chdir(tmp_path)
    order = [*range(50), *[49] * 7, *range(50, 63)]
    source = scaled(footage("bikes", 70), 160, 68).map(lambda plane: plane[:, order].clone())
    source.y[:, :6], source.y[:, 15] = 16, 235
    encode = source.map(torch.clone)
    encode.y[:, 20:23] = 16
    for plane in encode.planes:
        plane[:, 38:46] = plane[:, 37:38]
    return write_video(Path("encode.mp4"), encode, crf="24"), write_video(
        Path("source.y4m"), source, "rawvideo"
    )


def test_only_the_runs_that_the_source_lacks_are_listed(faulty):
    expected = [("scene-cut", 6, 6), ("black", 20, 22), ("scene-cut", 30, 30), ("frozen", 38, 45)]
    assert events(*faulty) == events(*faulty, chunk_size=3, jobs=2) == expected
    assert events(*faulty, start=21, frames=23, every=2) == [
        ("black", 21, 22),
        expected[2],
        ("frozen", 38, 43),
    ]
    assert torchvqa.score(*faulty, "psnr").events[1]["time"] == 20 / 25


def test_the_report_marks_them_and_keeps_their_frames(faulty, cli):
    cli("score", faulty[0], "-r", faulty[1], "-m", "psnr", "--report", "page.html")
    page = Path("page.html").read_text()
    assert re.findall('<path class="(.*?)"', page) == ["scene-cut", "black", "scene-cut", "frozen"]
    assert {"20", "38"} <= set(re.findall(r"<h3>encode.mp4, frame (\d+)", page))


def test_a_lower_frame_rate_is_no_freeze(tmp_path):
    video = scaled(footage("bikes", 72, 76), 160, 68).trim(0, 60)
    slow = torchvqa.Video(*[plane[:, ::5] for plane in video.planes], fps=5)
    pair = write_video(tmp_path / "slow.mp4", slow), write_video(tmp_path / "source.y4m", video, "rawvideo")
    assert events(*pair, align="timestamps") == []
