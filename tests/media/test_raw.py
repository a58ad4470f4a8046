"""What a raw file's name says, and what its bytes do."""

import os

import av
import pytest

import torchvqa
from tests.ffmpeg import ffmpeg_frames
from tests.footage import clip_path
from tests.media import streams
from torchvqa.media.raw import RawOptions
from torchvqa.media.raw_names import pixel_format_in, rate_in, size_in

FORMATS = {
    "yuv420p10le": "yuv42010le yuv420p10 yuv420_10le 420p10 yuv420p_10bit 10bit 10-bit_420 420_10b "
    "i010 p420_10bits main10 bd10 yuv420p10le",
    "yuv422p10le": "yuv42210le 422_10bit i210 10b_p422",
    "yuv444p12be": "yuv444p12be 444_12be",
    "yuv420p": "i420 iyuv 420 yuv420 8bit_420 yuv420p8",
    "yuvj420p": "yuvj420p",
    "gray": "gray grey y800 yuv400p 400",
    "gray10le": "gray10le 400_10bit",
    "p010le": "p010 p010le",
    "yuyv422": "yuy2 yuyv422",
    "yv12": "yv12",
    None: "crf10 take_12 4200k v4201 x264 grayson 10_seconds",
}


@pytest.mark.parametrize(("expected", "spellings"), FORMATS.items())
def test_the_usual_spellings_of_a_format(expected, spellings):
    for spelling in spellings.split():
        for name in (
            f"clip_1920x1080_{spelling}.yuv",
            f"{spelling}.420x444.yuv",
            f"a-1080p25-{spelling}-b.yuv",
        ):
            assert pixel_format_in(name)[0] == expected, name


@pytest.mark.parametrize(
    "spelling",
    ["1920x1080", "1920×1080p", "1920_1080", "w1920_h1080", "1920w1080h", "1080p50", "1080i", "fhd"],
)
def test_the_usual_spellings_of_a_size(spelling):
    assert size_in(f"clip2024_{spelling}_420.yuv") == (1920, 1080)


def test_what_is_no_size_and_no_rate():
    assert [size_in(name) for name in ("a_2024_12.yuv", "a_720p_1080p.yuv", "0x0.yuv")] == [None] * 3
    assert [rate_in(f"a_64x64_{rest}.yuv") for rest in ("24", "24bit", "25fps", "10bit")] == [
        24,
        None,
        25,
        None,
    ]
    assert RawOptions.parse(None, "YUV42010LE", None).pix_fmt == "yuv420p10le"
    with pytest.raises(torchvqa.OptionError):
        RawOptions.parse(None, "yuv420p_or_so", None)


def raw_notes(folder, name, stored, clip="carphone_pristine", frames=12, **settings):
    encoder, packets = None, []
    for frame, _ in zip(ffmpeg_frames(clip_path(clip)), range(frames), strict=False):
        if encoder is None:
            encoder = av.CodecContext.create("rawvideo", "w")
            encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, stored
        packets += map(bytes, encoder.encode(frame))
    (folder / name).write_bytes(b"".join(packets))
    return [note for note in torchvqa.read_video(folder / name, **settings).notes if "warning" in note]


@pytest.mark.parametrize(
    "pix_fmt",
    [
        "yuv420p10le",
        "yuv420p12le",
        "yuv420p10be",
        "yuv420p16le",
        "yuv422p",
        "yuv444p",
        "nv12",
        "uyvy422",
        "yuyv422",
        "gray",
        "yuv422p10le",
    ],
)
@pytest.mark.parametrize(("clip", "size"), [("carphone_pristine", "176x144"), ("bikes", "640x272")])
def test_bytes_that_belie_an_assumption_are_warned_of_by_name(tmp_path, clip, size, pix_fmt):
    assert pix_fmt in " ".join(raw_notes(tmp_path, f"a_{size}.yuv", pix_fmt, clip))
    assert not raw_notes(tmp_path, f"a_{size}_{pix_fmt}.yuv", pix_fmt, clip)


def test_so_is_a_name_or_an_option_that_is_wrong(tmp_path):
    assert "look like 8-bit" in raw_notes(tmp_path, "a_176x144_10bit.yuv", "yuv420p")[0]
    assert "look like 10-bit" in raw_notes(tmp_path, "a_176x144.yuv", "yuv420p10le", pix_fmt="yuv420p")[0]
    assert "width of 176" in raw_notes(tmp_path, "a_144x176.yuv", "yuv420p")[0]


def test_real_files_get_no_false_warning(data):
    files = sorted((data / "clips").glob("*.yuv"))
    assert files
    for file in files:
        assert not [note for note in torchvqa.read_video(file).notes if "warning" in note], file


def test_yv12_has_its_chroma_planes_swapped(tmp_path):
    for name in ("a_176x144_yv12.yuv", "a_176x144_i420.yuv"):
        raw_notes(tmp_path, name, "yuv420p")
    swapped, plain = (torchvqa.read_video(tmp_path / f"a_176x144_{name}.yuv") for name in ("yv12", "i420"))
    assert (swapped.cb == plain.cr).all()


@pytest.mark.parametrize("name", ["x.y4m", "x_96x64.yuv"])
def test_a_file_that_shrinks_while_it_is_scored_is_an_error(tmp_path, name):
    path = streams.encode(tmp_path / name, "rawvideo", {})
    with pytest.raises(torchvqa.MediaError, match="became shorter"):
        torchvqa.score(
            path, path, "psnr", chunk_size=2, jobs=1, progress=lambda *_: os.truncate(path, 96 * 96 * 50)
        )


def test_y4m_whose_frames_have_headers_of_their_own_is_read_and_sought(tmp_path):
    plain = streams.encode(tmp_path / "plain.y4m", "rawvideo", {})
    (tmp_path / "x.y4m").write_bytes(plain.read_bytes().replace(b"FRAME\n", b"FRAME Ip\n"))
    report = torchvqa.score(tmp_path / "x.y4m", plain, "psnr", start=70, jobs=2, chunk_size=8)
    assert report["psnr"].per_frame == [100] * 130
