"""Crops, scalings and ranges."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import torch

import torchvqa
from tests.ffmpeg import ffmpeg_frames
from tests.footage import codes, crop, footage, scaled
from tests.scoring.files import psnr, save


def wide(frames=4):
    return footage("bigbuckbunny", frames, 30).map(lambda plane: plane[..., ::2, ::2])  # 640×360


@pytest.mark.parametrize(
    "box", [(348, 620, 6, 10), (270, 640, 44, 0), (352, 640, 8, 0), (360, 480, 0, 100), (358, 636, 2, 2)]
)
def test_a_crop_is_told_from_a_scaling_and_found(box):
    part, whole = save("part.y4m", crop(wide(), *box)), save("whole.y4m", wide())
    for files, role in (((part, whole), "reference"), ((whole, part), "distorted video")):
        score, notes = psnr(*files)
        assert (score, "warning" in notes) == (100, False)
        assert "cropped the {0} to {2}x{1}+{4}+{3}".format(role, *box) in notes
    score, notes = psnr(
        save("x.y4m", scaled(wide(), *box[1::-1])), whole, stretch=box[0] < 300 or box[1] < 500
    )
    assert (score > 30, "scaled {1}x{0} to 640x360".format(*box) in notes, "warning" in notes) == (
        True,
        True,
        False,
    )


def test_so_is_one_at_an_odd_corner():
    assert (
        psnr(save("x.mkv", wide().with_planes(wide().y[..., 5:344, 21:622])), save("r.y4m", wide()))[0] == 100
    )


def test_it_is_found_after_a_fade_from_black_and_for_each_encode_of_a_pass():
    video = wide(16).map(torch.clone)
    video.y[:, :10] = 16
    encodes = [
        save("a.y4m", crop(video, 340, 604, 4, 20)),
        save("b.y4m", video),
        save("c.y4m", crop(video, 340, 604, 16, 2)),
    ]
    assert [each["psnr"].score for each in torchvqa.score_many(encodes, save("r.y4m", video), "psnr")] == [
        100
    ] * 3


@pytest.mark.parametrize("size", [(424, 240), (416, 234), (320, 176), (480, 272), (256, 144)])
def test_a_rung_is_scaled_with_a_note(size):
    score, notes = psnr(save("x.mp4", scaled(wide(), *size)), save("r.y4m", wide()))
    assert (score > 25, "scaled {}x{} to 640x360".format(*size) in notes, "warning" in notes) == (
        True,
        True,
        False,
    )


def test_any_other_shape_needs_stretch():
    files = save("x.y4m", scaled(wide(), 480, 360)), save("r.y4m", wide())
    with pytest.raises(torchvqa.InputError, match=r"480x360.*another aspect ratio.*--stretch"):
        psnr(*files)
    assert psnr(*files, stretch=True)[0] > 30


def test_a_scaled_crop_is_warned_of_with_the_crop_that_mends_it():
    part = crop(wide(), 324, 576, 20, 40)
    files, alone = (save("x.y4m", scaled(part, 384, 216)), save("r.y4m", wide())), save("part.y4m", part)
    assert "about --crop 576x324+40+20" in psnr(*files)[1]
    score, notes = psnr(*files, crop="576x324+40+20")
    assert (score, "warning" in notes) == (psnr(files[0], alone)[0], False)


def test_a_crop_of_a_whole_rung_is_in_the_references_pixels():
    files = save("x.y4m", scaled(wide(), 320, 180)), save("r.y4m", wide())
    expected = torchvqa.PSNR()(
        crop(scaled(scaled(wide(), 320, 180), 640, 360), 180, 320, 20, 40), crop(wide(), 180, 320, 20, 40)
    )
    assert psnr(*files, crop="320x180+40+20")[0] == pytest.approx(expected.item(), abs=0.3)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_borders_are_cut_before_scaling_however_the_file_is_turned(rotation):
    with av.open("x.mov", "w") as container:
        stream = container.add_stream("libx264", 25, {"qp": "0"}, width=640, height=360)
        stream.set_display_rotation(rotation)
        for frame in [*ffmpeg_frames(save("plain.y4m", wide())), None]:
            container.mux(stream.encode(frame))
    part = crop(torchvqa.read_video("x.mov"), 280, 280, 20, 40)
    reference = save("r.y4m", scaled(part, 420, 420))
    assert psnr("x.mov", reference, crop="280x280+40+20")[0] == pytest.approx(
        psnr(save("part.y4m", part), reference)[0], abs=0.02
    )


def with_pixel_crop(name, left, right, top, bottom):
    """FFmpeg leaves room before the tracks, which pays for the new elements."""
    data = bytearray(save(name, wide()).read_bytes())
    added = b"".join(
        struct.pack(">HBB", 0x5400 + tag, 0x81, value)
        for tag, value in ((0xCC, left), (0xDD, right), (0xBB, top), (0xAA, bottom))
    )
    tracks = data.index(b"\x16\x54\xae\x6b", data.index(b"\x15\x49\xa9\x66", 150))
    entry = data.index(b"\xae\x01\0\0\0\0\0\0", tracks)
    video = data.index(b"\xb0\x82\x02\x80", entry)  # PixelWidth
    for last_byte in (entry + 8, video - 1):
        data[last_byte] += len(added)
    size = data[tracks + 4 : tracks + 4 + 9 - data[tracks + 4].bit_length()]
    data[tracks + 4 : tracks + 4 + len(size)] = (int.from_bytes(size) + len(added)).to_bytes(len(size))
    data[video:video] = added
    void = data.index(b"\xec\x01\0\0\0\0\0\0")
    data[void + 8] -= len(added)
    del data[void + 9 : void + 9 + len(added)]
    Path(name).write_bytes(data)
    return name


@pytest.mark.parametrize(("margins", "corner"), [((8, 24, 4, 12), (4, 8)), ((9, 23, 5, 11), (4, 8))])
def test_matroskas_crop_is_honoured_as_ffmpegs_command_does(margins, corner):
    source = with_pixel_crop("r.mkv", *margins)
    assert torchvqa.read_video(source).y.shape[-2:] == (344, 608)
    encode = save("x.y4m", crop(wide(), 344, 608, *corner))
    assert psnr(encode, source)[0] == psnr(encode, source, reference_filter="null")[0] == 100


def full_range(video):
    luma = ((video.y - 16.0) / 219).clamp(0, 1)
    return codes(video.to_float().with_planes(luma))


def untagged(name, video):
    path = save(name, video)
    header, _, frames = path.read_bytes().partition(b"\n")
    path.write_bytes(b" ".join(word for word in header.split() if b"RANGE" not in word) + b"\n" + frames)
    return path


def test_a_range_is_guessed_from_the_pictures_and_an_option_overrides_a_tag():
    limited = wide().with_planes(wide().y)
    source, wider = save("r.y4m", limited), full_range(limited)
    score, notes = psnr(untagged("x.y4m", wider), source)
    assert (score > 55, "assumed full range" in notes, "warning" in notes) == (True, True, False)
    assert psnr(untagged("x.y4m", limited), source)[0] == 100
    score, notes = psnr(save("x.y4m", wider), source)  # tagged as limited
    assert (score < 35, "try --range full --reference-range limited" in notes) == (True, True)
    score, notes = psnr("x.y4m", source, range="full")
    assert (score > 55, "warning" in notes) == (True, False)
    assert psnr(source, "x.y4m", reference_range="full")[0] > 55


def test_a_guess_that_flat_pictures_cannot_check_is_a_warning():
    grey = torchvqa.Video(torch.full((3, 32, 32), 120, dtype=torch.uint8))
    assert "warning: the pictures do not show" in psnr(untagged("x.y4m", grey), save("r.y4m", grey))[1]


def test_a_training_pair_is_framed_like_a_scored_one():
    pair = save("x.y4m", crop(wide(), 340, 604, 4, 20)), save("r.y4m", wide())
    distorted, reference = torchvqa.training.ClipDataset([pair], 2, 64, seed=0)[0]
    assert np.array_equal(distorted, reference)
