"""A rate, a size or a time is right, or absent."""

from pathlib import Path

import av
import pytest
from PIL import Image

import torchvqa
from tests.field.commands import score_of, scored, warns
from tests.field.inputs import encoded, joined, photo, planar, save, video_bytes
from tests.scoring.cases import LOSSLESS, _psnr, _read, _scene, _write


@pytest.mark.parametrize("name", ["encode.obu", "encode.hevc"])
@pytest.mark.parametrize("more", [[], ["--fps", "60"]], ids=["unsaid", "given"])
def test_a_stream_with_no_frame_rate_gets_no_false_bit_rate(tmp_path, capsys, name, more):
    scene = _scene(12)
    encode = rateless(tmp_path / name, scene)
    source = _write(tmp_path / "source.mkv", scene, options=LOSSLESS, rate=60)
    result, _ = scored(capsys, encode, source, "-m", "psnr", *more)
    if more or result["bit_rate"] is not None:
        assert result["bit_rate"] == pytest.approx(8 * video_bytes(encode) * 60 / 12, rel=0.02)


def test_a_filter_does_not_change_the_recorded_size(tmp_path, capsys):
    scene = _scene(4, 384, 224)
    encode = _write(tmp_path / "encode.mp4", [luma[::2, ::2] for luma in scene])
    source = _write(tmp_path / "source.mkv", scene, options=LOSSLESS)
    result, _ = scored(capsys, encode, source, "-m", "psnr", "--filter", "scale=384:224:flags=lanczos")
    assert (result["width"], result["height"]) == (192, 112)


def test_start_finds_its_frame_in_a_joined_stream(tmp_path, capsys):
    scene = _scene(200, 96, 64, speed=0.9)
    encode, source = (
        joined(tmp_path / "encode.ts", scene, 2),
        _write(tmp_path / "source.mkv", scene, options=LOSSLESS),
    )
    result, _ = scored(capsys, encode, source, "-m", "psnr", "--start", "113", "--frames", "4")
    assert score_of(result) == pytest.approx(_psnr(_read(encode)[113:117], scene[113:117]), abs=0.01)


def test_the_bit_rate_of_a_joined_stream(tmp_path, capsys):
    scene = _scene(50, 96, 64)
    encode, source = (
        joined(tmp_path / "encode.ts", scene, 2),
        _write(tmp_path / "source.mkv", scene, options=LOSSLESS),
    )
    assert scored(capsys, encode, source, "-m", "psnr")[0]["bit_rate"] == pytest.approx(
        8 * video_bytes(encode) / 2, rel=0.03
    )


def test_a_filter_counts_time_from_the_start_of_the_file(tmp_path, capsys):
    """FFmpeg's own transport streams start at 1.4 seconds."""
    scene = _scene(30, speed=2)
    encode, source = (
        _write(tmp_path / "encode.mp4", scene[10:]),
        starting_late(tmp_path / "source.ts", scene, 35),
    )
    result, _ = scored(capsys, encode, source, "-m", "psnr", "--reference-filter", "trim=start=0.4")
    assert score_of(result) == pytest.approx(_psnr(_read(encode), scene[10:]), abs=0.01)


def test_an_avif_still_has_no_bit_rate(tmp_path, capsys):
    """With one, `compare` would keep the AVIF files of a study and drop the JPEG files."""
    result, _ = scored(
        capsys, save(tmp_path / "encode.avif", photo()), save(tmp_path / "source.png", photo()), "-m", "psnr"
    )
    jpeg, _ = scored(capsys, save(tmp_path / "encode.jpg", photo()), tmp_path / "source.png", "-m", "psnr")
    assert (result["bit_rate"] is None) == (jpeg["bit_rate"] is None)


def test_a_progressive_png_is_not_called_interlaced_video(tmp_path, capsys):
    """Adam7 is only an order of the bytes."""
    encode = encoded(
        tmp_path / "encode.png",
        [av.VideoFrame.from_ndarray(photo(), "rgb24")],
        "png",
        {"flags": "+ildct"},
        "image2pipe",
    )
    with Image.open(encode) as image:
        assert image.info["interlace"]
    result, err = scored(capsys, encode, save(tmp_path / "source.png", photo()), "-m", "psnr")
    assert (score_of(result), warns(err, "interlac")) == (100, False)


def rateless(path, scene):
    """Of 60 frames a second, which the file does not say."""
    if path.suffix == ".obu":
        return _write(path, scene, "libsvtav1", {"crf": "40", "preset": "12"}, rate=60)
    return _write(path, scene, "libx265", {"x265-params": "vui-timing-info=0:log-level=none"}, rate=60)


def starting_late(path, scene, first_stamp):
    frames = [planar(each) for each in scene]
    for number, frame in enumerate(frames):
        frame.pts = first_stamp + number
    return encoded(path, frames, "libx264", LOSSLESS)


@pytest.mark.parametrize("stamps", [(0, 0, 0), (500, 0, 100), (0, 5000, 200)])
def test_the_bit_rate_of_parts_whose_clocks_jump_either_way(stamps):
    scene = _scene(12, 96, 64)
    parts = [starting_late(Path("part.ts"), scene, first).read_bytes() for first in stamps]
    Path("joined.ts").write_bytes(b"".join(parts))
    report = torchvqa.score("joined.ts", "joined.ts", "psnr")
    assert report.bit_rate == pytest.approx(8 * video_bytes("joined.ts") * 25 / 36, rel=0.01)


def test_a_filters_time_goes_on_across_a_join():
    scene = _scene(40, 96, 64, speed=2)
    parts = [starting_late(Path("part.ts"), scene[at : at + 20], 35).read_bytes() for at in (0, 20)]
    Path("joined.ts").write_bytes(b"".join(parts))
    last = _write("last.mkv", scene[25:], options=LOSSLESS)
    report = torchvqa.score(last, "joined.ts", "psnr", reference_filter="trim=start=1")
    assert (report.frames, report["psnr"].score) == (15, 100)


def test_a_bare_stream_that_states_its_rate_keeps_it():
    encode = _write("encode.h264", _scene(12), rate=60)
    report = torchvqa.score(encode, encode, "psnr", fps=30)
    assert report.bit_rate == pytest.approx(8 * video_bytes(encode) * 60 / 12)


def test_a_gif_has_a_bit_rate_only_if_it_moves():
    first, second = (Image.fromarray(frame) for frame in _scene(2))
    first.save("still.gif"), first.save("moving.gif", save_all=True, append_images=[second], duration=100)
    rates = [torchvqa.score(name, name, "psnr").bit_rate for name in ("still.gif", "moving.gif")]
    assert rates == [None, pytest.approx(8 * video_bytes("moving.gif") / 0.2)]
