"""XPSNR, PSNR-HVS, CIEDE2000 and FFmpeg's SSIM, against FFmpeg's filters and libvmaf."""

import dataclasses
import json

import pytest
import torch

import torchvqa
from tests.ffmpeg import ffmpeg_filter, libvmaf
from tests.footage import codes, footage, scaled, ten_bit
from tests.oracles.clips import NAMES, clip_pair, stored
from tests.selection import slow
from torchvqa.media.writer import write_video

pytestmark = pytest.mark.usefixtures("either_way")
PLANES = ("y", "cb", "cr")


def pair_of(width, height, bits=8, fps=25, frames=3):
    reference = scaled(footage("bikes", frames, 30), width, height)
    reference = dataclasses.replace(ten_bit(reference) if bits == 10 else reference, fps=fps)
    return codes(reference.to_float().map(lambda plane: plane + 0.01 * torch.randn_like(plane))), reference


def written(folder, pair):
    return [write_video(folder / f"{at}.nut", video, "rawvideo") for at, video in enumerate(pair)]


def series(result, key):
    return result.details[f"{key}_per_frame"][0].tolist()


@pytest.mark.parametrize(
    ("width", "height", "bits", "fps"),
    [
        (40, 30, 8, 25),  # too small to be weighted
        (161, 97, 8, 25),  # with a last column and row of one sample
        (256, 150, 10, 50),
        (640, 480, 8, 31.9),
        (706, 450, 8, 32),  # not smoothed
        slow(2112, 1190, 10, 25),
        (2180, 1090, 8, 60),  # on every second sample, with narrow last blocks
    ],
)
def test_xpsnr_of_every_class_is_ffmpegs(tmp_path, width, height, bits, fps):
    pair = pair_of(width, height, bits, fps)
    theirs = ffmpeg_filter("xpsnr", None, *written(tmp_path, pair)[::-1], rate=fps)
    result = torchvqa.XPSNR().analyze(*pair, chunk_size=2)
    for plane, letter in zip(PLANES, "yuv", strict=True):
        expected = [float(frame[f"lavfi.xpsnr.xpsnr.{letter}"]) for frame in theirs]
        assert series(result, f"xpsnr_{plane}") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_xpsnr_pools_as_ffmpeg_does(data, name):
    result = torchvqa.XPSNR().analyze(*clip_pair(data, name))
    expected = [min(float(value), 100) for value in stored(data)["xpsnr"][name]["pooled_yuv"]]
    assert [result.details[f"xpsnr_{plane}"].item() for plane in PLANES] == pytest.approx(expected, abs=1e-3)
    assert result.score.item() == pytest.approx(expected[0], abs=1e-3)


def test_xpsnr_is_right_where_ffmpeg_misreads_padded_rows(data):
    pair = [
        video.map(lambda plane: plane[..., : plane.shape[3] * 540 // 576]) for video in clip_pair(data, "ten")
    ]
    of_eight_bits = stored(data)["xpsnr"]["not_targets"]["ten_left_540_columns_pooled_y"]["8_bit"]
    assert torchvqa.XPSNR()(*pair).item() == pytest.approx(of_eight_bits + 0.0255, abs=2e-3)  # 1023 / 1020


@pytest.mark.parametrize(("width", "height", "bits", "frames"), [(131, 75, 8, 2), (96, 70, 10, 1)])
def test_ssim_in_ffmpegs_convention(tmp_path, width, height, bits, frames):
    pair = pair_of(width, height, bits, frames=frames)
    theirs, metric = ffmpeg_filter("ssim", None, *written(tmp_path, pair)), torchvqa.SSIM(convention="ffmpeg")
    result = metric.analyze(*pair)
    found = [metric(*pair), result.score, *[result.details[f"ssim_{plane}"] for plane in PLANES]]
    means = [
        sum(float(frame[f"lavfi.ssim.{key}"]) for frame in theirs) / frames for key in ("All", "All", *"YUV")
    ]
    assert torch.cat(found).tolist() == pytest.approx(means, abs=1e-5)


def test_ffmpegs_ssim_takes_tensors_and_refuses_another_window():
    x, y = (video.to_float().y.unsqueeze(2) for video in pair_of(64, 48))
    metric = torchvqa.SSIM(convention="ffmpeg")
    assert metric(x, y).item() == pytest.approx(metric.analyze(x, y).score.item(), abs=1e-6)
    assert abs(metric(x, y) - torchvqa.SSIM()(x, y)) > 1e-3
    with pytest.raises(torchvqa.OptionError, match="own window"):
        torchvqa.SSIM(convention="ffmpeg", sigma=2)


@pytest.mark.parametrize(("width", "height", "bits", "frames"), [(130, 74, 8, 2), (96, 70, 10, 1)])
def test_the_libvmaf_log_has_libvmafs_psnr_hvs_and_ciede2000(cli, tmp_path, width, height, bits, frames):
    files = written(tmp_path, pair_of(width, height, bits, frames=frames))
    theirs = libvmaf(*files, None, "feature=name=psnr_hvs|name=ciede")["frames"]
    log = cli("score", files[0], "-r", files[1], "-m", "psnr-hvs,ciede2000", "--format", "libvmaf")[1]
    for ours, expected in zip(json.loads(log)["frames"], theirs, strict=True):
        assert len(expected["metrics"]) == 5
        assert {key: ours["metrics"][key] for key in expected["metrics"]} == pytest.approx(
            expected["metrics"], abs=2e-3
        )


@pytest.mark.parametrize("name", NAMES)
def test_psnr_hvs_and_ciede2000_of_real_encodes(data, name):
    pair, values = clip_pair(data, name), stored(data)
    assert torchvqa.PSNRHVS()(*pair).item() == pytest.approx(
        values["psnr_hvs"][name]["psnr_hvs"]["mean"], abs=1e-3
    )
    assert torchvqa.CIEDE2000()(*pair).item() == pytest.approx(values["ciede2000"][name]["mean"], abs=1e-3)


def test_psnr_hvs_of_floats_says_that_it_did_not_round(data):
    result = torchvqa.PSNRHVS().analyze(*[video.to_float() for video in clip_pair(data, "ten")])
    assert result.score.item() == pytest.approx(stored(data)["psnr_hvs"]["ten"]["psnr_hvs"]["mean"], abs=0.02)
    assert [note.code for note in result.notes] == ["not-rounded"]


def test_ciede2000_warns_that_it_takes_full_range_as_libvmaf_does():
    pair = pair_of(32, 32)
    result = torchvqa.CIEDE2000().analyze(*[dataclasses.replace(video, full_range=True) for video in pair])
    assert result.score.item() == pytest.approx(torchvqa.CIEDE2000()(*pair).item(), abs=1e-4)
    assert [(note.code, note.level) for note in result.notes] == [("range-ignored", "warning")]
