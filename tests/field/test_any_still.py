"""Whatever Pillow writes is read as Pillow reads it, or is refused or warned of by name."""

import json
import random
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps, ImageSequence

from tests.field.inputs import SRGB, photo
from tests.selection import slow

Image.init()
# The others need a plug-in of the user's.
FORMATS = sorted(set(Image.SAVE) - {"BUFR", "GRIB", "HDF5", "WMF"})
SUFFIXES = {kind: suffix for suffix, kind in reversed(Image.registered_extensions().items())}
SUFFIXES |= {"JPEG": ".jpg", "PPM": ".ppm", "MPO": ".jpg"}
MODES = ["1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBX", "CMYK", "YCbCr", "LAB", "I", "I;16", "I;16B", "F"]
OPTIONS = {
    "AVIF": {"subsampling": ["4:2:0", "4:2:2", "4:4:4"], "range": ["full", "limited"], "speed": [10]},
    "GIF": {"interlace": [False, True], "disposal": [0, 1, 2]},
    "JPEG": {"progressive": [False, True], "subsampling": [0, 1, 2]},
    "JPEG2000": {"irreversible": [False, True], "no_jp2": [False, True], "mct": [0, 1]},
    "PNG": {"default_image": [False, False, True], "optimize": [False, True]},
    "TGA": {"compression": [None, "tga_rle"], "orientation": [1, -1]},
    "TIFF": {
        "compression": [None, "tiff_lzw", "tiff_adobe_deflate", "packbits"],
        "big_tiff": [False, False, True],
    },
    "WEBP": {"lossless": [False, True], "exact": [False, True]},
}
TIFF_COMPRESSIONS = {"1": ["group3", "group4"]} | {mode: ["jpeg"] for mode in ("L", "RGB", "CMYK", "YCbCr")}
EXCUSES = {"pictures-left-out", "transparency-ignored", "inks-converted"}


@pytest.fixture(scope="module")
def in_its_own_process():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with subprocess.Popen([sys.executable, "-m", "tests.field.forking"], text=True, **pipes) as server:

        def run(*arguments):
            print(json.dumps([str(Path.cwd()), list(map(str, arguments))]), file=server.stdin, flush=True)
            return int(server.stdout.readline()), Path("out").read_text(), Path("err").read_text()

        yield run


def picture(mode, size, shift, has_holes):
    rgb = np.roll(np.asarray(Image.fromarray(photo(32, 24)).resize(size, Image.BICUBIC)), shift, 1)
    if mode in ("I", "I;16", "I;16B", "F"):
        deep = rgb[..., 0] * 256.0 + rgb[..., 1]
        kinds = {"I": "i4", "I;16": "<u2", "I;16B": ">u2", "F": "f4"}
        return Image.fromarray((deep / 65535 if mode == "F" else deep).astype(kinds[mode]))
    image = Image.fromarray(rgb).convert("P" if mode == "PA" else mode).convert(mode)
    if mode[-1] == "A" and has_holes:
        image.putalpha(Image.fromarray(rgb[..., 2] // 64 * 85))
    return image


def write(kind, mode, chance):
    """The file and its options; or None, if Pillow does not write that."""
    options = {name: chance.choice(values) for name, values in OPTIONS.get(kind, {}).items()}
    if kind == "TIFF" and mode in TIFF_COMPRESSIONS and chance.random() < 0.4:
        options["compression"] = chance.choice(TIFF_COMPRESSIONS[mode])
    if chance.random() < 0.5:
        options["icc_profile"] = SRGB
    if chance.random() < 0.5:
        options["exif"] = Image.Exif()
        options["exif"][0x0112] = chance.randint(1, 8)
    if mode == "P" and chance.random() < 0.3:
        options["transparency"] = 3
    size, has_holes = chance.choice([(64, 48), (61, 47)]), chance.random() < 0.5
    count = chance.choice([1, 1, 3]) if kind in Image.SAVE_ALL else 1
    if kind == "AVIF" and count > 1:
        options.pop("exif", None)  # Pillow 13 dies as it writes that
    first, *others = (picture(mode, size, 9 * page, has_holes) for page in range(count))
    pages = {"save_all": True, "append_images": others, "duration": 40} if others else {}
    try:
        first.save(
            path := Path(f"still{SUFFIXES.get(kind, '.' + kind.lower())}").absolute(),
            kind,
            **options,
            **pages,
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return path, options | {"size": size, "pages": count}


def decoded_by_pillow(path, folder):
    """As a folder of plain PNG files, or None."""
    folder.mkdir()
    try:
        with path.open("rb") as file, Image.open(file, formats=sorted(set(Image.OPEN) - {"EPS"})) as image:
            is_cover = image.info.get("default_image") and image.n_frames > 1
            for number, page in enumerate(
                ImageSequence.Iterator(image) if image.format in Image.SAVE_ALL else [image]
            ):
                page = ImageOps.exif_transpose(page)
                if page.mode in ("I", "I;16", "I;16B", "F"):
                    plain = (np.array(page) * (65535.0 if page.mode == "F" else 1)).round().astype("<u2")
                else:
                    plain = np.array(page.convert("RGBA" if page.has_transparency_data else "RGB"))
                if number or not is_cover:
                    Image.fromarray(plain).save(folder / f"{number}.png")
    except (OSError, ValueError):
        return None
    return folder


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 3))])
@pytest.mark.parametrize("kind", FORMATS)
def test_it_is_read_as_pillow_reads_it(in_its_own_process, kind, seed):
    tried = 0
    for mode in random.Random(kind).sample(MODES, len(MODES)):
        if tried == 1 + (kind in OPTIONS) and not seed:  # the slow run has every mode
            break
        with warnings.catch_warnings(action="ignore"):
            if (written := write(kind, mode, random.Random(f"{kind} {mode} {seed}"))) is None:
                continue
            path, options = written
            reference = decoded_by_pillow(path, Path(f"decoded {mode}").absolute())
        status, out, err = in_its_own_process(
            "score", path, "-r", reference or path, "-m", "psnr", "--format", "json"
        )
        context, tried = f"{mode} {options}: {status} {err}", tried + 1
        assert status in (0, 1), context
        assert "Traceback" not in err, context
        if status:
            assert f"error: {path}: " in err, context
            continue
        (result,) = json.loads(out)["results"]
        psnr, frames = (
            result["metrics"]["psnr"],
            len(list(reference.iterdir())) if reference else result["frames"],
        )
        # Decoders differ in how they round and in how they enlarge chroma.
        agrees = min(psnr["per_frame"]) > 42 and psnr["details"].get("psnr_cb", 99) > 33
        assert (agrees and result["frames"] == frames) or EXCUSES & set(result["note_codes"]), context
    assert tried
