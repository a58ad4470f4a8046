"""What changes the colours of a pair is checked, and warned of by name."""

from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import torchvqa
from tests.field.commands import score_of, scored, warned, warns
from tests.field.inputs import SRGB, encoded, photo, save, ycbcr
from tests.scoring.cases import LOSSLESS


def test_unlike_colour_profiles_are_named(tmp_path, capsys):
    """The source's profile swaps red and green, and the encode lost it, so they look nothing alike."""
    swapped = SRGB.replace(b"rXYZ", b"?XYZ").replace(b"gXYZ", b"rXYZ").replace(b"?XYZ", b"gXYZ")
    source = save(tmp_path / "source.jpg", photo(), quality=95, icc_profile=swapped)
    result, err = scored(capsys, save(tmp_path / "encode.jpg", photo(), quality=90), source, "-m", "psnr")
    assert score_of(result) < 30 or warns(err, "profile", "icc")


def test_unlike_primaries_are_named(tmp_path, capsys):
    """The same codes under BT.2020's primaries are far more saturated."""
    encode, source = (
        encoded(
            tmp_path / f"{tag}.mkv",
            [ycbcr(photo(), 0.2126, 0.0722)],
            "ffv1",
            color_primaries=tag,
            colorspace=1,
        )
        for tag in (9, 1)
    )
    result, err = scored(capsys, encode, source, "-m", "psnr")
    assert score_of(result) < 60 or warns(err, "primaries")


def test_colours_under_transparent_pixels_do_not_count_in_silence(tmp_path, capsys):
    """WebP's lossless mode drops them by default. Every pixel that shows is exact."""
    alpha = np.zeros((128, 192), np.uint8)
    alpha[32:96, 48:144] = 255
    picture = np.dstack([photo(), alpha])
    encode = save(tmp_path / "encode.webp", picture, lossless=True)
    result, err = scored(capsys, encode, save(tmp_path / "source.png", picture), "-m", "psnr")
    assert score_of(result) > 60 or warns(err, "alpha", "transparen")


WEIGHTS = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}


def master(height):
    return np.asarray(Image.fromarray(photo(160, 90)).resize((height * 16 // 9, height), Image.BICUBIC))


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize(
    ("height", "matrix", "warnings"),
    [
        (720, "bt709", []),
        (720, "bt601", ["matrix-guessed"]),
        (180, "bt601", []),
        (180, "bt709", ["matrix-guessed"]),
    ],
)
def test_an_untagged_copy_of_an_rgb_master(height, matrix, warnings, is_swapped):
    """It is lossless. Most tools use BT.709 for HD and FFmpeg uses BT.601, and Y4M cannot say which."""
    picture = master(height)
    names = (
        encoded(Path("copy.y4m"), [ycbcr(picture, *WEIGHTS[matrix])], "wrapped_avframe"),
        save("a.png", picture),
    )
    report = torchvqa.score(*names[:: -1 if is_swapped else 1], "psnr")
    assert report["psnr"].score > 50
    assert [note.code for note in report.notes if note.level == "warning"] == warnings
    first, second = torchvqa.training.ClipDataset([names[:: -1 if is_swapped else 1]], 1, 128, seed=0)[0]
    assert (first - second).abs().mean() < 1.5 / 255


def test_the_matrix_of_a_video_that_begins_in_grey():
    pictures = [master(180)[..., [1, 1, 1]]] * 3 + [master(180)] * 3
    Path("frames").mkdir()
    for number, picture in enumerate(pictures):
        save(f"frames/{number}.png", picture)
    encode = encoded(
        Path("encode.mp4"), [ycbcr(picture, *WEIGHTS["bt709"]) for picture in pictures], "libx264", LOSSLESS
    )
    assert min(torchvqa.score(encode, "frames", "psnr")["psnr"].per_frame) > 50


@pytest.mark.parametrize(
    ("matrix", "warnings"), [("bt709", []), ("bt601", []), ("bt2020", ["matrix-guessed"])]
)
def test_beside_a_tagged_source_an_untagged_encode_may_have_been_converted(matrix, warnings):
    source = encoded(
        Path("source.mkv"), [ycbcr(master(180), *WEIGHTS["bt709"])], "ffv1", colorspace=1, color_range=1
    )
    encode = encoded(Path("encode.mp4"), [ycbcr(master(180), *WEIGHTS[matrix])], "libx264", {"crf": "4"})
    assert warned(encode, source) == warnings
    assert torchvqa.score(encode, source, "psnr")["psnr"].score > 48


def test_an_untagged_video_in_memory_equals_its_own_rgb():
    planes = torch.rand(3, 1, 600, 8) * 0.5 + 0.25
    video = torchvqa.Video(*planes)
    assert torchvqa.PSNR()(video.to_rgb(), video) > 90


def test_profiles_that_mean_the_same_are_no_cause_for_a_warning():
    renamed = SRGB[:24] + bytes(12) + SRGB[36:]
    source = save("source.png", photo(), icc_profile=SRGB)
    for options in ({}, {"icc_profile": SRGB}, {"icc_profile": renamed}):
        assert warned(save("encode.jpg", photo(), **options), source) == []


@pytest.mark.parametrize("suffix", ["png", "webp", "avif", "tif"])
def test_a_lost_profile_is_found_in_every_format_and_in_a_folder(suffix):
    swapped = SRGB.replace(b"rXYZ", b"?XYZ").replace(b"gXYZ", b"rXYZ").replace(b"?XYZ", b"gXYZ")
    Path("frames").mkdir()
    source, encode = save(f"frames/1.{suffix}", photo(), icc_profile=swapped), save("encode.png", photo())
    assert warned(encode, source) == warned("frames", encode) == ["profiles-differ"]


def test_wide_primaries_that_were_lost_are_named_where_the_file_could_have_kept_them():
    frame = ycbcr(photo(), *WEIGHTS["bt709"])
    source = encoded(Path("source.mkv"), [frame], "ffv1", color_primaries=12)
    assert warned(encoded(Path("encode.mp4"), [frame], "libx264"), source) == ["primaries-differ"]
    assert warned(encoded(Path("decoded.y4m"), [frame], "wrapped_avframe"), source) == []


def test_transparency_is_warned_of_only_where_it_hides_a_difference():
    ramp = np.broadcast_to(np.linspace(0, 255, 192).astype(np.uint8), (128, 192))
    source = save("source.png", np.dstack([photo(), ramp]))
    assert warned(save("same.tif", np.dstack([photo(), ramp])), source) == []
    assert warned(save("flat.png", photo()), source) == ["transparency-ignored"]
    opaque = save("opaque.png", np.dstack([photo(), np.full_like(ramp, 255)]))
    assert warned(save("encode.jpg", photo()), opaque) == []
