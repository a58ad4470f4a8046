"""Our log against libvmaf's own."""

import json

import pytest

from tests.ffmpeg import libvmaf
from tests.footage import crop, footage, ten_bit
from tests.metrics import needs_weights
from torchvqa.media.writer import write_video

FEATURES = "feature=name=psnr|name=float_ssim|name=float_ms_ssim"
# libvmaf works out VMAF in integers, and rounds the window of SSIM to six digits.
TOLERANCES = {"vmaf": 0.1, "psnr": 1e-3, "float": 1e-4, "integer": 1e-3}


def our_log(cli, *arguments):
    status, output, errors = cli("score", *arguments, "--format", "libvmaf")
    assert status == 0, errors
    return json.loads(output)


def assert_same(ours, theirs, keys):
    assert [frame["frameNum"] for frame in ours["frames"]] == [
        frame["frameNum"] for frame in theirs["frames"]
    ]
    for key in keys:
        found, expected = ([frame["metrics"][key] for frame in log["frames"]] for log in (ours, theirs))
        tolerance = TOLERANCES[key.partition("_")[0]]
        assert found == pytest.approx(expected, abs=tolerance), key
        assert ours["pooled_metrics"][key] == pytest.approx(theirs["pooled_metrics"][key], abs=tolerance), key


@pytest.mark.parametrize(
    ("size", "deep", "qp"),
    [
        ((272, 400), False, 35),
        ((720, 1280), False, 35),
        ((402, 646), True, 40),
        ((272, 400), False, 0),
        ((272, 400), True, 0),
    ],
)
def test_every_key_of_libvmafs_holds_its_number(cli, tmp_path, size, deep, qp):
    needs_weights("vmaf")
    video = crop(footage("bigbuckbunny", 3, 40), *size)
    video = ten_bit(video) if deep else video
    files = write_video(tmp_path / "x.mp4", video, qp=str(qp)), write_video(tmp_path / "r.mkv", video, "ffv1")
    ours = our_log(cli, files[0], "-r", files[1], "-m", "vmaf,vmaf:model=neg,psnr:channels=rgb,ssim,ms-ssim")
    theirs = libvmaf(*files, more=FEATURES)
    keys = set(ours["pooled_metrics"]) & set(theirs["pooled_metrics"])
    assert keys >= {
        "vmaf",
        "psnr_y",
        "psnr_cb",
        "psnr_cr",
        "float_ssim",
        "float_ms_ssim",
        "integer_adm2",
        "integer_motion2",
    }
    assert_same(ours, theirs, keys)
    neg = libvmaf(*files, "vmaf_v0.6.1neg")
    assert_same(ours, neg, others := set(ours["pooled_metrics"]) & set(neg["pooled_metrics"]) - keys)
    own = {"psnr", "ssim", "ms-ssim", "vmaf:model=v0.6.1", "vmaf:model=neg", "integer_motion"}
    assert set(ours["pooled_metrics"]) - keys - others == own


def test_every_is_n_subsample(cli, ladder):
    needs_weights("vmaf")
    files = ladder / "crf32.mp4", ladder / "source.y4m"
    assert_same(
        our_log(cli, files[0], "-r", files[1], "--every", 5),
        libvmaf(*files, more="n_subsample=5"),
        ["vmaf", "integer_motion2"],
    )
