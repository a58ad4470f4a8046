import av
import numpy as np
import pytest
import torch
from PIL import Image

from tests.footage import crop, footage
from torchvqa import MediaError, Video, read_video
from torchvqa.media.writer import write_video


def same(found, expected):
    return all(torch.equal(a.int(), b.int()) for a, b in zip(found.planes, expected.planes, strict=True))


def raw_bytes(video):
    return b"".join(plane[0, t].numpy().tobytes() for t in range(video.frames) for plane in video.planes)


@pytest.mark.parametrize("depth", [8, 10, 12, 16])
@pytest.mark.parametrize("chroma", [(9, 11), (18, 11), (18, 22), None])
def test_every_depth_and_subsampling_is_read_exactly(tmp_path, depth, chroma):
    sizes = [(18, 22), chroma, chroma] if chroma else [(18, 22)]
    video = Video(*[torch.randint(2**depth, (2, *size)) for size in sizes], bit_depth=depth)
    found = read_video(write_video(tmp_path / "clip.mkv", video, "ffv1"))
    assert same(found, video)
    assert (found.bit_depth, found.subsampling) == (depth, video.subsampling)


def test_raw_yuv_of_odd_size_by_name_or_by_option(tmp_path):
    video = crop(footage(), 51, 71)
    for name in ("clip_71x51_50fps.YUV", "clip.yuv"):
        (tmp_path / name).write_bytes(raw_bytes(video))
    named = read_video(tmp_path / "clip_71x51_50fps.YUV")
    assert same(named, video)
    assert named.fps == 50
    assert "assumed yuv420p" in named.notes
    assert same(read_video(tmp_path / "clip.yuv", size="71x51"), video)
    with pytest.raises(MediaError, match="pass --size"):
        read_video(tmp_path / "clip.yuv")
    with pytest.raises(MediaError, match="truncated, or --size"):
        read_video(tmp_path / "clip.yuv", size="70x50")


def test_packed_raw_formats(tmp_path):
    y, cb, cr = (plane[0, 0].numpy() for plane in footage().planes)
    (tmp_path / "a_176x144_nv12.yuv").write_bytes(y.tobytes() + np.stack([cb, cr], -1).tobytes())
    assert same(read_video(tmp_path / "a_176x144_nv12.yuv"), footage(frames=1))
    cb, cr = cb.repeat(2, 0), cr.repeat(2, 0)
    (tmp_path / "b.yuv").write_bytes(np.stack([cb, y[:, ::2], cr, y[:, 1::2]], -1).tobytes())
    expected = Video(*[torch.from_numpy(plane)[None] for plane in (y, cb, cr)])
    assert same(read_video(tmp_path / "b.yuv", size=(176, 144), pix_fmt="uyvy422"), expected)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tiff"])
def test_rgb_stills(tmp_path, suffix):
    pixels = torch.randint(256, (21, 33, 3), dtype=torch.uint8)
    Image.fromarray(pixels.numpy()).save(tmp_path / f"still.{suffix}")
    found = read_video(tmp_path / f"still.{suffix}").to_rgb()
    torch.testing.assert_close(found[0, 0].movedim(0, -1), pixels / 255)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "libx264"),
        ("a.mkv", "libx264"),
        ("a.avi", "mpeg4"),
        ("a.y4m", "rawvideo"),
        ("a.jpg", None),
        ("a.png", None),
    ],
)
def test_a_truncated_file_is_refused(tmp_path, name, codec):
    path = tmp_path / name
    if codec:
        write_video(path, footage(frames=30), codec)
    else:
        Image.fromarray(footage().y[0, 0].numpy()).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 71 // 100])
    with pytest.raises(MediaError, match=f"{name}: .*(truncated|damaged)"):
        read_video(path)


def test_what_is_not_a_video_is_named_with_its_cause(tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("some words\n" * 500)
    with av.open(str(tmp_path / "sound.wav"), "w") as container:
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 800), np.int16), layout="mono")
        frame.rate = 8000
        container.mux(container.add_stream("pcm_s16le", 8000, layout="mono").encode(frame))
    causes = {"gone.mp4": "no such file", "empty.mp4": "empty", "notes.txt": "video", "sound.wav": "no video"}
    for name, cause in causes.items():
        with pytest.raises(MediaError, match=f"{name}: .*{cause}"):
            read_video(tmp_path / name)
