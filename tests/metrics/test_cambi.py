import pytest
import torch

import torchvqa
from tests.ffmpeg import ffmpeg_frames, libvmaf
from tests.footage import banded, ten_bit
from tests.selection import slow
from torchvqa.media.writer import write_video


def libvmafs(distorted, reference, key="cambi", **options):
    settings = "".join(f"\\:{name}={str(value).lower()}" for name, value in options.items())
    frames = libvmaf(distorted, reference, None, f"feature=name=cambi{settings}")["frames"]
    name = next(name for name in frames[0]["metrics"] if name.startswith(key))  # its options follow
    return [frame["metrics"][name] for frame in frames]


def ramp(width, height):
    places = torch.arange(height).unsqueeze(1) + torch.arange(width)
    return torchvqa.Video((16 + 48 * places // (width + height)).to(torch.uint8)[None])


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("bands"), banded(650, 366, bits=10)
    return [write_video(folder / f"{crf}.mp4", source, crf=crf, preset="veryfast") for crf in ("30", "8")]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("hrc01", {}, [0.930441, 0.962341, 0.982862]),
        ("hrc01", {"vis_lum_threshold": 0.06}, [0.922358, 0.954946, 0.974882]),
        (
            "hrc01",
            {"vis_lum_threshold": 0.06, "enc_width": 384, "enc_height": 216, "enc_bitdepth": 8},
            [0.140461, 0.120268, 0.117746],
        ),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_libvmafs_values_on_netflixs_clip(data, name, options, expected):
    path = data / f"clips/src01_{name}_576x324.yuv420p10le.yuv"
    found = torchvqa.score(path, None, torchvqa.CAMBI(**options))["cambi"]
    assert found.per_frame == pytest.approx(expected, abs=1e-5)


def test_netflixs_own_value(data):
    video = torchvqa.read_video(data / "clips/src01_hrc00_576x324.yuv420p10le.yuv")
    assert torchvqa.CAMBI()(video).item() == pytest.approx(0.001386, abs=1e-6)


@pytest.mark.parametrize(
    ("size", "options", "expected"),
    [
        ((640, 360), {}, 22.394877),
        ((640, 360), {"vis_lum_threshold": 0.06}, 22.371280),
        ((640, 360), {"enc_width": 480, "enc_height": 270}, 22.819594),
        ((1920, 1080), {"high_res_speedup": 1080}, 22.664746),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_a_ramp(size, options, expected):
    assert torchvqa.CAMBI(**options)(ramp(*size)).item() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("bits", [8, 10])
def test_real_1080p_encodes(tmp_path, bits):
    encode = write_video(tmp_path / "a.mp4", banded(1920, 1080, bits=bits), crf="30", preset="veryfast")
    expected = libvmafs(encode, encode)
    assert min(expected) > 0.5
    assert torchvqa.score(encode, None, "cambi")["cambi"].per_frame == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"window_size": 127, "topk": 0.1},
        {"tvi_threshold": 0.05, "max_log_contrast": 0},
        {"max_log_contrast": 5},
        {"eotf": "pq"},
        {"enc_width": 433, "enc_height": 245, "enc_bitdepth": 8},
    ],
    ids=str,
)
@pytest.mark.usefixtures("either_way")
def test_libvmafs_options(pair, options):
    found = torchvqa.score(*pair, torchvqa.CAMBI(**options))["cambi"].per_frame
    assert found == pytest.approx(libvmafs(*pair, **options), abs=1e-4)


@pytest.mark.parametrize("bits", [12, 16])
def test_more_than_ten_bits(tmp_path, bits):
    path = write_video(tmp_path / "a.nut", banded(420, 236, bits=bits), "ffv1")
    assert torchvqa.score(path, None, "cambi")["cambi"].per_frame == pytest.approx(
        libvmafs(path, path), abs=1e-4
    )


@pytest.mark.parametrize("options", [{}, slow({"src_width": 480, "src_height": 270})], ids=str)
def test_with_a_reference_only_new_banding_counts(pair, options):
    metric = torchvqa.CAMBI(full_ref=True, **options)
    for files in (pair, pair[::-1]):
        found = torchvqa.score(*files, metric)["cambi"]
        for ours, key in (
            (found.per_frame, "cambi_full_ref"),
            (found.details["cambi_reference"], "cambi_source"),
        ):
            assert ours == pytest.approx(libvmafs(*files, key, full_ref=True, **options), abs=1e-4)


def test_it_is_told_of_an_encode_that_was_scaled_and_deepened(tmp_path, pair):
    small = write_video(tmp_path / "small.mp4", banded(480, 270), crf="30")
    report = torchvqa.score(small, pair[1], "cambi,cambi:enc_auto=false")
    assert "told CAMBI that the video was encoded at 480x270 and 8 bits" in report.notes

    bicubic = [
        frame.reformat(650, 366, interpolation=4 | 0x40000).to_ndarray() for frame in ffmpeg_frames(small)
    ]
    luma = torch.stack([torch.from_numpy(each[:366]) for each in bicubic])
    grey = torch.full((2, 183, 325), 128, dtype=torch.uint8)
    enlarged = write_video(tmp_path / "large.nut", ten_bit(torchvqa.Video(luma, grey, grey)), "ffv1")
    told = libvmafs(enlarged, enlarged, enc_width=480, enc_height=270, enc_bitdepth=8)
    ours = [each.per_frame for each in report.values()]
    assert ours == [pytest.approx(each, abs=1e-4) for each in (told, libvmafs(enlarged, enlarged))]
    assert abs(ours[0][0] - ours[1][0]) > 0.1


def test_an_encode_too_small_to_be_told_of_is_scored_with_a_warning(tmp_path, pair):
    tiny = write_video(tmp_path / "tiny.mp4", banded(192, 108))
    assert any("warning: CAMBI was not told" in note for note in torchvqa.score(tiny, pair[1], "cambi").notes)


def test_its_map_shows_the_bands_and_reaches_the_report(tmp_path, pair, cli):
    video = ramp(320, 240)
    video.y[..., 160:] += torch.randint(4, (240, 160), dtype=torch.uint8)
    banding = torchvqa.CAMBI().analyze(video).maps["banding"][0, 0]
    assert banding[:, :150].mean() > 20 * banding[:, 170:].mean()
    assert cli("score", pair[0], "-m", "cambi", "--report", tmp_path / "a.html")[0] == 0
    assert "cambi: banding" in (tmp_path / "a.html").read_text()


def test_what_it_refuses():
    with pytest.raises(torchvqa.OptionError, match="no gradient"):
        torchvqa.WeightedLoss({"cambi": 1})
    with pytest.raises(torchvqa.InputError, match="a side of at least 216, got 215x200"):
        torchvqa.CAMBI()(ramp(215, 200))
    with pytest.raises(torchvqa.OptionError, match="both enc_width and enc_height"):
        torchvqa.CAMBI(enc_width=640)
    assert torchvqa.CAMBI()(ramp(216, 1)).isfinite()
