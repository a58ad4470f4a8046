"""Files that must not kill the process."""

import json
import re
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import torchvqa
from tests.field.commands import in_a_process, score_of
from tests.field.inputs import SRGB, luma, photo, save
from tests.scoring.cases import _psnr


def test_a_png_with_a_colour_profile_does_not_kill_the_process(tmp_path):
    """PyAV 18.1 frees the metadata of a frame's side data twice once `frame.side_data` has been read."""
    source = save(tmp_path / "source.png", photo(), icc_profile=SRGB)
    encode = save(tmp_path / "encode.jpg", photo(), quality=80, icc_profile=SRGB)
    done = in_a_process("score", encode, "-r", source, "-m", "psnr", "--format", "json")
    assert done.returncode == 0, done.stderr
    right = _psnr([luma(Image.open(encode))], [luma(photo())])
    assert score_of(json.loads(done.stdout)["results"][0]) == pytest.approx(right, abs=0.2)


def test_nor_does_a_turned_one_or_a_video_of_them():
    turned = Image.Exif()
    turned[0x0112] = 6
    save("turned.png", np.rot90(photo()), icc_profile=SRGB, exif=turned)
    with av.open("turned.png") as still, av.open("video.mov", "w") as video:
        stream = video.add_stream_from_template(still.streams.video[0])
        packet = next(still.demux())
        packet.stream, packet.pts, packet.dts = stream, 0, 0
        video.mux(packet)
    done = in_a_process(
        "score", "turned.png", "video.mov", "-r", save("source.png", photo()), "--format", "json"
    )
    assert done.returncode == 0, done.stderr
    assert [score_of(result) for result in json.loads(done.stdout)["results"]] == [100, 100]


def test_side_data_is_read_in_one_place():
    package = Path(torchvqa.__file__).parent
    readers = [
        path.name
        for path in package.rglob("*.py")
        if re.search(r"\w\.side_data(?! import)", path.read_text())
    ]
    assert readers == ["side_data.py"]
