"""An option works, or is refused or warned of, and so is a file that is passed over."""

import json
from pathlib import Path

import numpy as np
import pytest

import torchvqa
from tests.field.commands import batch, command, lines, score_of, scored, warned, warns
from tests.field.inputs import listed, manifest, pair, photo, save, table
from tests.scoring.cases import LOSSLESS, _psnr, _read, _scene, _write
from torchvqa.batches.manifest import read_manifest


def test_start_and_frames_in_a_manifest_are_not_ignored_in_silence(tmp_path, capsys):
    encode, source, scene = pair(tmp_path)
    pairs = manifest(
        tmp_path / "pairs.csv", ["distorted", "reference", "start", "frames"], [(encode, source, 6, 4)]
    )
    status, _, err = command(capsys, "batch", pairs, "-o", tmp_path / "out.jsonl", "-m", "psnr")
    if not ("start" in err if status else warns(err, "start")):
        result = json.loads((tmp_path / "out.jsonl").read_text())
        assert result["frames"] == 4
        assert result["metrics"]["psnr"]["score"] == pytest.approx(
            _psnr(_read(encode)[6:10], scene[6:10]), abs=0.01
        )


def test_every_does_not_keep_step_with_the_best_frames_in_silence(tmp_path, capsys):
    """Encoders spend most on every 4th, 8th or 16th frame. libvmaf's subsampling has the same bias."""
    rng = np.random.default_rng(0)
    scene = [(each + rng.normal(0, 4, each.shape)).clip(0, 255).astype(np.uint8) for each in _scene(49)]
    encode = _write(
        tmp_path / "encode.mp4", scene, options={"crf": "20", "x264-params": "bframes=7:b-adapt=0"}
    )
    result, err = scored(
        capsys, encode, _write(tmp_path / "source.mkv", scene, options=LOSSLESS), "-m", "psnr", "--every", "8"
    )
    assert (
        warns(err, "every")
        or "odd" in err
        or score_of(result) == pytest.approx(_psnr(_read(encode), scene), abs=0.3)
    )


def test_batch_does_not_pass_over_an_encode_in_silence(tmp_path, capsys):
    """`score` reads the WMV file. HEIC, EXR, JXL and VVC files are passed over in the same way."""
    scene, encodes, sources = _scene(3), tmp_path / "encodes", tmp_path / "sources"
    encodes.mkdir(), sources.mkdir()
    _write(sources / "clip.mkv", scene, options=LOSSLESS)
    _write(encodes / "clip_a.mp4", scene), _write(encodes / "clip_b.wmv", scene, "wmv2", {})
    _, _, err = command(capsys, "batch", encodes, "-r", sources, "-m", "psnr", "-o", tmp_path / "out.jsonl")
    assert "wmv" in err + (tmp_path / "out.jsonl").read_text()


def test_a_dash_in_a_manifest_does_not_wait_for_standard_input():
    """People write it for 'none'. From another folder, the same manifest gives 'no such file'."""
    listed(["encode.y4m", "source.y4m"], ["source.y4m", "-"])
    assert read_manifest(Path("pairs.csv"))[0][1].reference != "-"


def sampled(every, name="encode.mp4", codec="libx264", **options):
    rng = np.random.default_rng(0)
    scene = [
        (each + rng.normal(0, 4, each.shape)).clip(0, 255).astype(np.uint8) for each in _scene(100, 64, 48)
    ]
    encode = _write(name, scene, codec, options)
    return warned(encode, _write("source.mkv", scene, options=LOSSLESS), every=every)


@pytest.mark.parametrize(("every", "is_biased"), [(2, True), (4, True), (3, False), (7, False)])
def test_every_is_judged_by_the_encoders_own_pattern(every, is_biased):
    assert sampled(every, **{"x264-params": "bframes=3:b-adapt=0"}) == ["sample-biased"] * is_biased


def test_every_on_key_frames_or_in_a_stream_that_cannot_tell():
    assert sampled(15, g="15", sc_threshold="0") == sampled(4, "encode.h264") == ["sample-biased"]
    assert sampled(7, "encode.h264") == sampled(4, "encode.mkv", "ffv1") == []


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ("Crop", "option_crop"),
        ("filter", "whole batch"),
        ("option_strat", "no option"),
        ("crf", None),
        ("fps", None),
    ],
)
def test_a_column_that_looks_like_an_option_is_warned_of(column, said):
    table("pairs.csv", ["distorted", "reference", column], [["encode.y4m", "source.y4m", "3"]])
    notes = torchvqa.batch("pairs.csv", "results.jsonl", "psnr").notes
    assert [(note.level, said in note) for note in notes] == [("warning", True)] * bool(said)


def test_a_dash_is_no_reference_and_no_encode(capsys):
    listed(["encode.y4m", "-"], ["-", "source.y4m"], ["encode.y4m", "source.y4m"])
    batch(capsys)
    errors = [line.get("error", "") for line in lines()]
    assert errors == ["encode.y4m: has no reference, and psnr needs one", "./-: no such file", ""]


def test_a_batch_names_what_it_passes_over_and_prefers_a_common_reference():
    Path("encodes").mkdir(), Path("sources").mkdir(), Path("elsewhere").mkdir()
    for name in ("encodes/a.jpg", "encodes/b.avif", "sources/a.png", "sources/a.pcx", "sources/b.pcx"):
        save(name, photo())
    Path("encodes/c.xyz").write_text("?"), Path("encodes/linked").symlink_to("../elsewhere")
    summary = torchvqa.batch("encodes", "results.jsonl", "psnr", reference="sources")
    assert [line["reference"] for line in summary.results()] == ["sources/a.png", "sources/b.pcx"]
    assert "encodes/c.xyz, encodes/linked" in summary.notes[0]


def test_a_folder_of_frames_names_what_it_passes_over():
    Path("frames").mkdir()
    for name in ("1.avif", "2.avif"):
        save(f"frames/{name}", photo())
    assert torchvqa.score("frames", "frames", "psnr").frames == 2
    save("frames/1.png", photo())
    report = torchvqa.score("frames", "frames", "psnr")
    assert (report.frames, any("2 other file(s), as frames/1.avif" in note for note in report.notes)) == (
        1,
        True,
    )
