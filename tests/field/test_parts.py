"""A file is read whole, or refused by name."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

import torchvqa
from tests.field.commands import score_of, scored, warned
from tests.field.inputs import luma, photo, save
from tests.scoring.cases import _psnr, _scene


def test_a_tiled_avif_is_scored_whole(tmp_path, capsys):
    """The lower of its two tiles is spoilt."""
    picture = photo(192, 256)
    encode = tiled_avif(
        tmp_path / "encode.avif", np.concatenate([picture[:128], picture[128:] // 32 * 32]), 2, 1
    )
    result, err = scored(capsys, encode, save(tmp_path / "source.png", picture), "-m", "psnr")
    assert score_of(result) == pytest.approx(_psnr([luma(Image.open(encode))], [luma(picture)]), abs=0.3), err


def test_the_later_pages_of_a_tiff_are_not_dropped_in_silence(tmp_path, capsys):
    pages = [Image.fromarray(each) for each in _scene(3, speed=9)]
    pages[0].save(tmp_path / "source.tif", save_all=True, append_images=pages[1:])
    pages[0].save(tmp_path / "encode.tif", save_all=True, append_images=[pages[0]] * 2)
    result, err = scored(capsys, tmp_path / "encode.tif", tmp_path / "source.tif", "-m", "psnr")
    assert result["frames"] == 3, err


def test_a_tiff_with_jpeg_inside_is_not_misread_in_silence(tmp_path, capsys):
    """FFmpeg's decoder gets it wrong, and says nothing."""
    encode = save(tmp_path / "encode.tif", photo(), compression="jpeg")
    result, err = scored(capsys, encode, save(tmp_path / "source.png", photo()), "-m", "psnr")
    right = _psnr([luma(Image.open(encode))], [luma(photo())])
    assert score_of(result) == pytest.approx(right, abs=0.3), err


@pytest.mark.parametrize("compression", [None, "tga_rle"])
def test_a_grey_tga_with_alpha_is_not_taken_for_rgb(tmp_path, capsys, compression):
    grey = photo()[..., 1]
    Image.fromarray(grey // 8 * 8).convert("LA").save(tmp_path / "encode.TGA", compression=compression)
    result, err = scored(capsys, tmp_path / "encode.TGA", save(tmp_path / "source.png", grey), "-m", "psnr")
    assert score_of(result) == pytest.approx(_psnr([grey // 8 * 8.0], [grey * 1.0]), abs=0.01), err


@pytest.mark.parametrize("mode", ["1", "L", "RGB"])
def test_the_cover_of_an_animated_png_is_no_frame(tmp_path, capsys, mode):
    """FFmpeg reads some of these, and Pillow the rest."""
    cover, *frames = (Image.fromarray(each).convert(mode) for each in _scene(3, speed=9))
    cover.save(tmp_path / "encode.png", save_all=True, append_images=frames, default_image=True, duration=40)
    frames[0].save(tmp_path / "source.tif", save_all=True, append_images=frames[1:])
    result, err = scored(capsys, tmp_path / "encode.png", tmp_path / "source.tif", "-m", "psnr")
    assert result["frames"] == 2, err
    assert min(result["metrics"]["psnr"]["per_frame"]) > 50, err


def box(name, *parts, full=False):
    body = b"\0\0\0\0" * full + b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), name) + body


def tiled_avif(path, picture, rows, columns, shown=None):
    """A grid of tiles, as cameras and photo editors write large pictures. `shown` is its (width, height)."""
    tiles = []
    for tile in [each for band in np.split(picture, rows) for each in np.split(band, columns, 1)]:
        Image.fromarray(tile).save(file := io.BytesIO(), "AVIF", quality=90, speed=10)
        tiles.append(file.getvalue())

    def taken(name):
        at = tiles[0].index(name) - 4
        return tiles[0][at : at + int.from_bytes(tiles[0][at : at + 4], "big")]

    size, count = shown or picture.shape[1::-1], len(tiles)
    items = [
        struct.pack(">4B2H", 0, 0, rows - 1, columns - 1, *size),
        *[each[each.index(b"mdat") + 4 :] for each in tiles],
    ]
    ids = range(1, count + 2)
    kinds = [
        box(b"infe", struct.pack(">B3B2H4sB", 2, 0, 0, i > 1, i, 0, b"av01" if i > 1 else b"grid", 0))
        for i in ids
    ]
    properties = (
        box(b"ispe", struct.pack(">2I", *size), full=True),
        *map(taken, (b"ispe", b"av1C", b"pixi", b"colr")),
    )
    uses = [struct.pack(">H", i) + bytes([4, 2, 0x83, 4, 5] if i > 1 else [3, 1, 4, 5]) for i in ids]

    def head(start):
        places = [
            struct.pack(">3H2I", i, 0, 1, start + sum(map(len, items[: i - 1])), len(items[i - 1]))
            for i in ids
        ]
        return box(b"ftyp", b"avif\0\0\0\0avifmif1miaf") + box(
            b"meta",
            box(b"hdlr", b"\0\0\0\0pict", bytes(13), full=True),
            box(b"pitm", b"\0\1", full=True),
            box(b"iloc", struct.pack(">2BH", 0x44, 0, count + 1), *places, full=True),
            box(b"iinf", struct.pack(">H", count + 1), *kinds, full=True),
            box(b"iref", box(b"dimg", struct.pack(f">{count + 2}H", 1, count, *ids[1:])), full=True),
            box(
                b"iprp",
                box(b"ipco", *properties),
                box(b"ipma", struct.pack(">I", count + 1), *uses, full=True),
            ),
            full=True,
        )

    path.write_bytes(head(len(head(0)) + 8) + box(b"mdat", *items))
    return path


def test_a_grid_with_a_margin_is_read_as_pillow_reads_it():
    encode = tiled_avif(Path("encode.avif"), photo(256, 128), 2, 2, shown=(250, 120))
    assert (
        torchvqa.score(encode, save("source.png", np.array(Image.open(encode))), "psnr")["psnr"].score == 100
    )


def test_a_grid_that_pillow_would_reduce_or_cannot_read_is_refused():
    data = bytearray(tiled_avif(Path("encode.avif"), photo(128, 128), 2, 1).read_bytes())
    Path("phone.heic").write_bytes(data.replace(b"avif", b"heic").replace(b"av01", b"hvc1"))
    data[data.index(b"av1C") + 6] |= 0x40
    Path("deep.avif").write_bytes(data)
    for name in ("phone.heic", "deep.avif"):
        with pytest.raises(torchvqa.MediaError, match=f"{name}: is a grid of tiles"):
            torchvqa.read_video(name)


def test_pages_are_frames_and_a_thumbnail_is_none():
    first, *others = (Image.fromarray(frame.astype(np.uint16) * 257) for frame in _scene(3, speed=9))
    first.save("pages.tif", save_all=True, append_images=others)
    np.testing.assert_array_equal(torchvqa.read_video("pages.tif").y[0], np.array([first, *others]))
    small = first.crop((0, 0, 16, 16))
    first.save("unlike.tif", save_all=True, append_images=[small])
    with pytest.raises(torchvqa.MediaError, match="unlike sizes"):
        torchvqa.read_video("unlike.tif")
    small.encoderinfo = {"tiffinfo": {254: 1}}
    first.save("previewed.tif", save_all=True, append_images=[small])
    assert torchvqa.read_video("previewed.tif").frames == 1


def test_an_animated_webp_has_its_frames_and_their_times():
    first, *others = map(Image.fromarray, _scene(3, speed=9))
    first.save("moving.webp", save_all=True, append_images=others, lossless=True, duration=[50, 100, 50])
    first.save("moving.png", save_all=True, append_images=others, duration=50)
    report = torchvqa.score("moving.webp", "moving.png", "psnr")
    assert (report.times, report["psnr"].score) == ([0, 0.05, 0.15], 100)


def test_a_second_picture_is_warned_of_and_a_preview_is_not():
    picture = Image.fromarray(photo())
    for second, warnings in ((picture.rotate(180), ["pictures-left-out"]), (picture.reduce(4), [])):
        picture.save("camera.jpg", "MPO", save_all=True, append_images=[second])
        assert warned("camera.jpg", save("source.png", photo())) == warnings


def test_a_folder_of_frames_drops_no_page_and_no_turn():
    Path("frames").mkdir()
    picture, turned = Image.fromarray(photo(64, 64)), Image.Exif()
    turned[0x0112] = 6
    picture.save("frames/1.tif")
    for options, cause in (
        ({"save_all": True, "append_images": [picture]}, "more than one"),
        ({"exif": turned}, "turned"),
    ):
        picture.save("frames/2.tif", **options)
        with pytest.raises(torchvqa.MediaError, match=cause):
            torchvqa.read_video("frames")


@pytest.mark.parametrize(
    ("name", "mode"), [("print.jpg", "CMYK"), ("print.tif", "CMYK"), ("a.tif", "PA"), ("a.webp", "RGB")]
)
def test_other_stills_that_ffmpeg_misreads(name, mode):
    picture, turned = (
        Image.fromarray(photo()).convert(mode[:-1] if mode == "PA" else mode).convert(mode),
        Image.Exif(),
    )
    turned[0x0112] = 3
    picture.save(
        name, exif=turned, **({"save_all": True, "append_images": [picture]} if "webp" in name else {})
    )
    with Path(name).open("rb") as file:
        right = save("right.png", np.array(ImageOps.exif_transpose(Image.open(file)).convert("RGB")))
    assert torchvqa.score(name, right, "psnr")["psnr"].score == 100
    assert warned(name, right) == ["inks-converted"] * (mode == "CMYK")
