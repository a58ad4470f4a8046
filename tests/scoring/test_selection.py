"""Parts of a pair: `--start`, `--frames` and `--every`."""

import itertools

import av
import pytest
import torch

import torchvqa
from tests.ffmpeg import ffmpeg_frames
from tests.footage import crop, footage
from tests.metrics import FULL_REFERENCE
from tests.scoring.files import save
from torchvqa.media.file_source import FileSource
from torchvqa.media.raw import RawOptions

SMALL = {"ms-ssim": ":scales=3", "cnn-iqm": ":input_size=96", "cnn-vqm": ":input_size=96:map_size=12"}


@pytest.mark.parametrize("name", [*FULL_REFERENCE, "psnr,mc-ssim,vmaf,saliency-ssim"])
def test_parts_have_the_values_of_the_whole(name):
    video = crop(footage("carphone_pristine", 40), 64, 80, 30, 50)
    files = save("x.mp4", video, crf="30"), save("r.y4m", video), name + SMALL.get(name, "")
    whole = torchvqa.score(*files)
    for start, frames, every in ((0, 1, 1), (1, 16, 1), (17, 30, 1), (0, None, 7), (20, 11, 5)):
        part = torchvqa.score(
            *files, start=start, frames=frames, every=every, chunk_size=3 if every > 1 else None
        )
        for label, metric in whole.items():
            expected = metric.per_frame[start : frames and start + frames : every]
            assert part[label].per_frame == pytest.approx(expected, rel=2e-4, abs=2e-5), (label, start)
        assert part.frames == len(expected)
        assert not [note for note in part.notes if "warning" in note]


def test_a_start_past_the_end_is_an_error_even_with_the_frame_before_it():
    for start in (8, 9, 500):
        with pytest.raises(torchvqa.MediaError, match=r"x\.mp4: ends before"):
            torchvqa.score(save("x.mp4"), save("r.y4m"), "mc-ssim:block_size=4", start=start)


def test_every_still_sees_frames_that_are_out_of_step():
    video = footage("bikes", 30)
    notes = torchvqa.score(save("x.mp4", video.trim(1)), save("r.y4m", video), "psnr", every=10).notes
    assert any("offset -1" in note for note in notes)


def test_maps_and_reports_are_of_the_scored_frames(cli, tmp_path):
    files = save("x.mp4", footage(frames=12)), "-r", save("r.y4m", footage(frames=12))
    flags = (
        "--start",
        2,
        "--every",
        4,
        "--maps",
        "maps",
        "--maps-format",
        "png",
        "--report",
        "page.html",
        "-o",
        "out.csv",
    )
    assert cli("score", *files, "-m", "ssim,saliency-ssim", *flags)[0] == 0
    assert [line.split(",")[2] for line in (tmp_path / "out.csv").read_text().splitlines()[1:]] == [
        "2",
        "6",
        "10",
    ]
    assert len(list(tmp_path.glob("maps/**/*.png"))) == 3 * 3
    assert "frame 10 at 0.334 s: ssim" in (tmp_path / "page.html").read_text()


def long_clip():
    video = crop(footage("bikes", 250), 48, 64, 100, 300)
    return video.map(lambda plane: torch.cat([plane, plane.flip(2)], 1))


OPEN = {"x264-params": "keyint=24:open-gop=1:bframes=3:b-adapt=0:scenecut=0"}
KINDS = {
    "x.mp4": ("libx264", {"g": "30"}),
    "open.mp4": ("libx264", OPEN),
    "open.mkv": ("libx264", OPEN),
    "open.ts": ("libx264", OPEN),
    "x.264": ("libx264", {"g": "30"}),
    "hevc.mp4": ("libx265", {"x265-params": "keyint=24:log-level=none"}),
    "mpeg2.ts": ("mpeg2video", {"bf": "2"}),
    "x.webm": ("libvpx-vp9", {"g": "30", "cpu-used": "8"}),
    "intra.avi": ("huffyuv", {}),
    "x.y4m": ("rawvideo", {}),
    "x_64x48.yuv": ("rawvideo", {}),
}


@pytest.mark.parametrize("name", KINDS)
def test_a_late_frame_is_sought_and_is_the_one_that_reading_on_gives(name, monkeypatch):
    codec, settings = KINDS[name]
    video = long_clip()
    save(
        name,
        video if codec != "huffyuv" else video.with_planes(video.y, video.y[..., ::2], video.y[..., 1::2]),
        codec,
        **settings,
    )
    whole = [each.frame.to_ndarray() for each in FileSource(name, RawOptions()).pictures]
    decoded, decode = [], FileSource._decode
    monkeypatch.setattr(
        FileSource, "_decode", lambda *each: (decoded.append(1) or one for one in decode(*each))
    )
    for number in (239, 240, 263, 430, 499):
        source = FileSource(name, RawOptions())
        decoded.clear()
        source.move_to(number)
        found = [each.frame.to_ndarray() for each in itertools.islice(source.pictures, 3)]
        assert [each.tobytes() for each in found] == [each.tobytes() for each in whole[number : number + 3]]
        assert len(decoded) < 70
    assert FileSource(name, RawOptions()).move_to(500) is FileSource(name, RawOptions()).move_to(5000) is None


@pytest.mark.parametrize("name", ["b.avi", "refresh.mp4", "trimmed.mp4"])
def test_so_it_is_where_key_frames_are_no_plain_way_in(name):
    if name == "trimmed.mp4":  # an edit list hides the first frames
        with av.open(name, "w") as container:
            stream = container.add_stream("libx264", 25, {"g": "30"}, width=64, height=48)
            for frame in ffmpeg_frames(save("plain.y4m", long_clip())):
                frame.pts -= 7
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
    else:
        save(name, long_clip(), **{"x264-params": "keyint=30" + ":intra-refresh=1" * (name == "refresh.mp4")})
    whole = [each.frame.to_ndarray() for each in FileSource(name, RawOptions()).pictures]
    assert len(whole) == (493 if name == "trimmed.mp4" else 500)
    for number in (240, 277):
        assert (FileSource(name, RawOptions()).move_to(number).frame.to_ndarray() == whole[number]).all()
