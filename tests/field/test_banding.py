"""CAMBI sees the encode's own codes, depth and size."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import torchvqa
from tests.field.commands import command, score_of, warns
from tests.field.inputs import encoded, planar, save
from tests.scoring.cases import _scene, _write


def test_a_full_range_reference_does_not_change_cambi(tmp_path, capsys):
    """The manual says that a reference changes only the size and the depth."""
    encode = encoded(tmp_path / "encode.mkv", [planar(banded())], "ffv1", color_range=1)
    source = encoded(tmp_path / "source.mkv", [planar((banded() - 16) * 255 / 219)], "ffv1", color_range=2)
    assert cambi(capsys, encode, "-r", source)[0] == pytest.approx(cambi(capsys, encode)[0], abs=0.01)


def test_cambi_is_told_the_depth_before_a_filter(tmp_path, capsys):
    """It is told when torchvqa deepens the file itself."""
    encode = _write(
        tmp_path / "encode.mp4", [(banded() + _scene(1, 384, 224, low=0, high=12)[0]).astype(np.uint8)]
    )
    found, err = cambi(capsys, encode, "--filter", "format=yuv420p10le")
    assert warns(err, "cambi") or found == pytest.approx(cambi(capsys, encode)[0], abs=0.01)


def banded(width=384, height=224):
    """A dark, smooth picture, before it is rounded."""
    across, down = np.meshgrid(np.linspace(0, 1, width), np.linspace(0, 1, height))
    return 30 + 22 * across + 9 * np.sin(3 * down)


def cambi(capsys, *arguments):
    status, out, err = command(capsys, "score", *arguments, "-m", "cambi", "--format", "json")
    assert status == 0, err
    return score_of(json.loads(out)["results"][0], "cambi"), err


@pytest.mark.parametrize("kind", ["matrix", "rgb", "full range in 10 bits"])
def test_nor_does_any_other_format_of_the_reference(kind):
    colour = np.broadcast_to(np.linspace(90, 170, 192), (112, 192))
    frame, is_full = planar(banded(), colour, colour[:, ::-1]), kind.startswith("full")
    encode = encoded(Path("encode.mkv"), [frame], "ffv1", color_range=1 + is_full, colorspace=1)
    if kind == "rgb":
        source = save("source.png", frame.to_ndarray(format="rgb24"))
    else:
        frame = frame.reformat(format="yuv420p10le") if is_full else frame
        source = encoded(
            Path("source.mkv"), [frame], "ffv1", color_range=1 + is_full, colorspace=1 if is_full else 6
        )
    alone = torchvqa.score(encode, None, "cambi")["cambi"].score
    report = torchvqa.score(encode, source, "cambi,vmaf-v1")
    (feature,) = [values for name, values in report["vmaf-v1"].details.items() if "cambi" in name.lower()]
    itself = torchvqa.score(encode, encode, "vmaf-v1")["vmaf-v1"].details
    assert report["cambi"].score == pytest.approx(alone, abs=1e-4)
    assert alone > 5
    assert feature in itself.values()


def test_nor_in_memory_whatever_the_chunk():
    luma = torch.from_numpy(banded()).expand(3, -1, -1)
    encode = torchvqa.Video(luma.round().byte())
    source = torchvqa.Video(((luma - 16) * 255 / 219).round().byte(), full_range=True)
    found = torchvqa.CAMBI(full_ref=True).analyze(encode, source, chunk_size=2).details["cambi_distorted"]
    torch.testing.assert_close(found, torchvqa.CAMBI().analyze(encode).per_frame)


@pytest.mark.parametrize(
    ("chain", "size"),
    [
        ("scale=768:448", (384, 224)),
        ("crop=320:224,scale=2*iw:2*ih,pad=700:500", (350, 250)),
        ("scale=768:224,transpose", (224, 384)),
        ("crop=320:224", None),
    ],
)
def test_cambi_is_told_the_size_before_a_filter(chain, size):
    encode = encoded(Path("encode.mkv"), [planar(banded())], "ffv1")
    told = "cambi:enc_width={}:enc_height={}".format(*size) if size else "cambi:enc_auto=false"
    found, right = (torchvqa.score(encode, None, metric, filter=chain) for metric in ("cambi", told))
    assert found["cambi"].score == right["cambi"].score
    assert (found.width, found.height) == (384, 224)
