"""Outputs name each frame as its files do."""

import csv
import gc
import io
import json
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import torchvqa
from tests.ffmpeg import ffmpeg_filter
from tests.field.commands import (
    command,
)
from tests.field.inputs import (
    encoded,
    joined,
    pair,
    photo,
    planar,
    save,
)
from tests.metrics import needs_weights
from tests.scoring.cases import LOSSLESS, _scene, _write


def test_frame_numbers_in_csv_are_the_files_with_start(tmp_path, capsys):
    scene = _scene(30)
    encode, source = (
        _write(tmp_path / "encode.mp4", spoilt(scene, 23)),
        _write(tmp_path / "source.mkv", scene, options=LOSSLESS),
    )
    _, out, _ = command(
        capsys, "score", encode, "-r", source, "-m", "psnr", "--start", "20", "--format", "csv"
    )
    assert min(csv.DictReader(io.StringIO(out)), key=lambda row: float(row["psnr"]))["frame"] == "23"


def test_frame_numbers_in_libvmafs_log_are_the_files_with_start(tmp_path, capsys):
    encode, source, _ = pair(tmp_path)
    more = "-m", "psnr", "--start", "5", "--every", "3", "--format", "libvmaf"
    _, out, _ = command(capsys, "score", encode, "-r", source, *more)
    assert [frame["frameNum"] for frame in json.loads(out)["frames"]] == [5, 8, 11]


def test_frame_numbers_in_csv_are_the_files_with_alignment(tmp_path, capsys):
    """The encode lacks the source's first 7 frames and its 20th. The worst is its 32, the source's 40."""
    scene = _scene(50, speed=3)
    noisy = (
        (scene[40] + np.random.default_rng(0).normal(0, 12, scene[40].shape)).clip(0, 255).astype(np.uint8)
    )
    encode = _write(
        tmp_path / "encode.mp4", [*scene[7:20], *scene[21:40], noisy, *scene[41:]], options={"crf": "14"}
    )
    source = _write(tmp_path / "source.mkv", scene, options=LOSSLESS)
    _, out, _ = command(
        capsys, "score", encode, "-r", source, "-m", "psnr", "--align", "auto", "--format", "csv"
    )
    worst = min(csv.DictReader(io.StringIO(out)), key=lambda row: float(row["psnr"]))
    assert "40" in [cell for name, cell in worst.items() if "frame" in name], worst


@pytest.mark.parametrize("name", ["log.xml", "scores.xlsx"])
def test_an_output_is_what_its_suffix_says_or_is_refused(tmp_path, capsys, name):
    encode, source, _ = pair(tmp_path, 3)
    status, _, _ = command(capsys, "score", encode, "-r", source, "-m", "psnr", "-o", tmp_path / name)
    if status:
        assert (status, (tmp_path / name).exists()) == (2, False)
    elif Path(name).suffix == ".xml":
        ElementTree.parse(tmp_path / name)
    else:
        assert zipfile.is_zipfile(tmp_path / name)


def spoilt(scene, number):
    return [255 - luma if at == number else luma for at, luma in enumerate(scene)]


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("suffix", ["mp4", "ts", "avi", "h264"])
def test_a_result_has_both_numbers_and_the_time(suffix, jobs):
    scene = _scene(90, 96, 64)
    encode = _write(f"encode.{suffix}", [scene[0]] * 3 + scene, options={"g": "15"}, rate=30)
    source = _write("source.mkv", scene, options=LOSSLESS, rate=30)
    report = torchvqa.score(encode, source, "ssim,flicker", offset=3, start=4, every=7, jobs=jobs)
    assert (report.frame_numbers, report.reference_frame_numbers) == ([*range(7, 93, 7)], [*range(4, 90, 7)])
    assert report.times == pytest.approx([number / 30 for number in range(7, 93, 7)], abs=1e-4)


def test_times_follow_a_rate_that_varies_and_a_join_and_a_still_has_none():
    frames, stamps = [planar(frame) for frame in _scene(6)], [0, 1, 2, 9, 10, 14]
    for frame, stamp in zip(frames, stamps, strict=True):
        frame.pts = stamp
    names = (
        encoded(Path("varying.mkv"), frames, "ffv1"),
        joined(Path("joined.ts"), _scene(20), 2),
        save("a.png", photo()),
    )
    varying, of_join, still = (torchvqa.score(name, name, "psnr").times for name in names)
    assert varying == pytest.approx([stamp / 25 for stamp in stamps])
    assert (of_join, still) == (pytest.approx([number / 25 for number in range(20)]), [None])


def test_the_page_names_the_worst_frame_in_both_files(capsys):
    scene = _scene(30)
    encode, source = (
        _write("encode.mp4", spoilt(scene, 23)[2:]),
        _write("source.mkv", scene, options=LOSSLESS),
    )
    command(
        capsys,
        "score",
        encode,
        "-r",
        source,
        "-m",
        "psnr",
        "--offset",
        -2,
        "--start",
        15,
        "--report",
        "page.html",
    )
    assert "frame 21 at 0.840 s (frame 23 of the reference)" in Path("page.html").read_text()


def test_the_xml_log_is_libvmafs(tmp_path, capsys):
    needs_weights("vmaf")
    encode, source, _ = pair(tmp_path, 3)
    ffmpeg_filter("libvmaf", "log_fmt=xml:log_path=theirs.xml", encode, source)
    gc.collect()  # the log is written when the filter is freed
    assert (
        command(capsys, "score", encode, "-r", source, "-m", "vmaf,vmaf:model=neg", "-o", "ours.xml")[0] == 0
    )
    ours, theirs = (ElementTree.parse(name).getroot() for name in ("ours.xml", "theirs.xml"))
    assert [part.tag for part in ours][: len(theirs)] == [part.tag for part in theirs]
    assert ours.find("params").attrib == theirs.find("params").attrib
    for path, key in (
        ("frames/frame[@frameNum='2']", "vmaf"),
        ("pooled_metrics/metric[@name='vmaf']", "mean"),
    ):
        assert float(ours.find(path).get(key)) == pytest.approx(float(theirs.find(path).get(key)), abs=0.2)
    assert "vmaf_model_neg" in ours.find("frames/frame").attrib
