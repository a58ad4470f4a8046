"""Floats keep their light."""

from pathlib import Path

import av
import numpy as np
import pytest

import torchvqa
from tests.field.commands import score_of, scored, warned
from tests.field.inputs import encoded, floats, photo, save


def test_lost_highlights_of_an_exr_count(tmp_path, capsys):
    light = 8 * (photo() / 255) ** 2.2
    encode, source = floats(tmp_path / "encode.exr", light.clip(0, 1)), floats(tmp_path / "source.exr", light)
    result, _ = scored(capsys, encode, source, "-m", "pu-psnr:peak=100")
    assert score_of(result, "pu-psnr") == pytest.approx(pu_psnr(light.clip(0, 1), light, 100), abs=0.05)


def test_a_folder_of_exr_frames(tmp_path, capsys):
    for number in range(3):
        floats(tmp_path / f"frame{number:04d}.exr", np.roll(photo() / 255, number, 1))
    assert scored(capsys, tmp_path, tmp_path, "-m", "pu-psnr:peak=100")[0]["frames"] == 3


def pu_psnr(first, second, white):
    """Of linear BT.709 pictures, by PU21's published constants."""

    def units(light):
        power = (white * light @ [0.2126, 0.7152, 0.0722]).clip(0.005, 10000) ** 0.9062562627
        ratio = (0.353487901 + 0.3734658629 * power) / (1 + 8.277049286e-05 * power)
        return 596.3148142 * (ratio**0.09150303166 - 0.9099517204)

    return 10 * np.log10(256**2 / np.mean((units(first) - units(second)) ** 2))


LIGHT = 8 * (photo() / 255) ** 2.2


@pytest.mark.parametrize(
    ("name", "codec", "options", "tolerance"),
    [
        ("a.pfm", "pfm", {}, 0.05),
        ("a.exr", "exr", {"format": "half"}, 0.05),
        ("a.hdr", "hdr", {}, 0.2),
    ],
)
def test_so_do_those_of_every_kind_of_floats(name, codec, options, tolerance):
    frame = av.VideoFrame.from_ndarray((LIGHT.clip(0, 2)).astype(np.float32), "gbrpf32le")
    encoded(Path(name), [frame], codec, options, "image2pipe")
    report = torchvqa.score(name, floats(Path("source.exr"), LIGHT), "pu-psnr:peak=100")
    assert report["pu-psnr"].score == pytest.approx(pu_psnr(LIGHT.clip(0, 2), LIGHT, 100), abs=tolerance)
    assert [note for note in report.notes if note.level == "warning"] == []


@pytest.mark.parametrize("name", ["grey.pfm", "grey.tif"])
def test_grey_floats_are_read_as_they_are(name):
    grey = LIGHT[..., 0].astype(np.float32)
    np.testing.assert_array_equal(torchvqa.read_video(save(name, grey)).y[0, 0], grey)


def test_scaling_and_cropping_clip_nothing():
    small = floats(Path("small.exr"), LIGHT.reshape(64, 2, 96, 2, 3).mean((1, 3)))
    part, source = floats(Path("part.exr"), LIGHT[16:80, 32:160]), floats(Path("source.exr"), LIGHT)
    assert torchvqa.score(part, source, "pu-psnr:peak=100", crop="128x64+32+16")["pu-psnr"].score > 90
    assert (
        torchvqa.score(small, source, "pu-psnr:peak=100")["pu-psnr"].score
        > pu_psnr(LIGHT.clip(0, 1), LIGHT, 100) + 15
    )


def test_what_cannot_keep_the_light_says_so():
    source = floats(Path("source.exr"), LIGHT)
    assert set(warned(source, source)) == {"hdr-uncalibrated"}
    assert "floats-clipped" in warned(source, source, "pu-psnr:peak=100", filter="scale=96:64")
    assert "transfers-differ" in warned(save("shown.png", photo()), source)
    with pytest.raises(torchvqa.MediaError, match="NaN"):
        torchvqa.score(floats(Path("broken.exr"), np.where(LIGHT > 4, np.nan, LIGHT)), source)
