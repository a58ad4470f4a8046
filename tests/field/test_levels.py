"""Levels that are wrong are scored as a player shows them, and a guessed range is a warning."""

from pathlib import Path

import numpy as np
import pytest

import torchvqa
from tests.field.commands import score_of, scored, warned, warns
from tests.field.inputs import encoded, planar
from tests.metrics import needs_weights
from tests.scoring.cases import LOSSLESS, _psnr, _read, _scene, _vmaf, _write


def washed_out(frame):
    return (frame * (219 / 255) + 16).round().astype(np.uint8)


def crushed(frame):
    return ((frame - 16.0) * (255 / 219)).round().clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("frames", [1, 6])
@pytest.mark.parametrize("fault", [washed_out, crushed])
def test_a_fault_of_levels_is_not_repaired(tmp_path, capsys, fault, frames):
    needs_weights("vmaf")
    scene = _scene(frames)
    encode, source = (
        _write("encode.mp4", list(map(fault, scene))),
        _write("source.mp4", scene, options=LOSSLESS),
    )
    result, err = scored(capsys, encode, source, "-m", "psnr,vmaf")
    assert (result["note_codes"], warns(err, fault.__name__.replace("_", " "))) == (["levels-differ"], True)
    assert score_of(result, "vmaf") == pytest.approx(_vmaf(tmp_path, _read(encode), scene), abs=0.1)
    assert score_of(result) == pytest.approx(_psnr(_read(encode), scene), abs=0.01)


def test_the_warnings_advice_repairs_it():
    scene = _scene(6)
    encode = _write("encode.mp4", list(map(washed_out, scene)), options=LOSSLESS)
    source = _write("source.mp4", scene, options=LOSSLESS)
    assert "--range limited --reference-range full" in torchvqa.score(encode, source).notes[0]
    report = torchvqa.score(encode, source, "psnr", range="limited", reference_range="full")
    assert report["psnr"].score > 55
    assert all(note.level == "note" for note in report.notes)


@pytest.mark.parametrize(
    ("own", "theirs", "change", "warnings"),
    [
        (0, 1, np.copy, []),
        (0, 2, washed_out, []),
        (0, 1, crushed, ["range-guessed"]),
        (0, 2, np.copy, ["range-guessed"]),
        (1, 0, washed_out, ["range-guessed"]),
    ],
)
def test_beside_a_tag_the_pictures_decide_and_any_change_is_a_warning(own, theirs, change, warnings):
    scene = _scene(4)
    encode = encoded(Path("encode.mkv"), [planar(change(frame)) for frame in scene], "ffv1", color_range=own)
    source = encoded(Path("source.mkv"), list(map(planar, scene)), "ffv1", color_range=theirs)
    assert warned(encode, source) == warnings
    assert torchvqa.score(encode, source, "psnr")["psnr"].score > 55
