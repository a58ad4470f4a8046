"""Costs that grow no faster than their input. Work is counted, never timed."""

import itertools
import math
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import torchvqa
from tests.field.commands import command, peak_bytes
from tests.field.inputs import listed, photo, save, table
from tests.scoring.cases import _scene, _write
from torchvqa.batches.manifest import read_manifest


@pytest.mark.parametrize("arguments", [["compare"], ["evaluate"], ["batch", "-o", "results.jsonl"]])
def test_a_video_in_place_of_a_table_is_refused_unread(capsys, arguments):
    command(capsys, *arguments, "no.csv")  # the imports
    size = Path("film.mp4").write_bytes(b"\0\0\0 ftypisom" + np.random.default_rng(0).bytes(1 << 20))
    assert peak_bytes(lambda: command(capsys, *arguments, "film.mp4")) < 4 * size


def test_a_formatted_empty_cell_far_out_costs_a_workbook_nothing():
    book = openpyxl.Workbook()
    book.active.append(["distorted", "reference"])
    book.active.append(["encode.y4m", "source.y4m"])
    book.active["XFD100"].font = openpyxl.styles.Font(bold=True)
    book.save("pairs.xlsx")
    assert peak_bytes(lambda: read_manifest(Path("pairs.xlsx"))) < 5_000_000


def calls_made(work):
    """Of functions, and into generators."""
    counter = itertools.count()
    sys.setprofile(lambda *_: next(counter))
    try:
        work()
    finally:
        sys.setprofile(None)
    return next(counter)


@pytest.mark.parametrize("kind", ["y4m", "raw", "10 bits", "black", "mp4", "ts", "mkv", "png", "bmp"])
def test_so_is_any_other_picture(kind):
    scene = _scene(4, 384, 224)
    raw = {
        "raw": np.array(scene),
        "10 bits": np.array(scene, "<u2") * 4,
        "black": np.zeros(1 << 17, np.uint8),
    }
    if kind in raw:
        raw[kind].tofile(name := "film")
    elif kind in ("png", "bmp"):
        name = save(f"film.{kind}", photo())
    else:
        name = _write(f"film.{kind}", scene, *(("rawvideo", {}) if kind == "y4m" else ()))
    with pytest.raises(torchvqa.InputError, match="is not a table or text"):
        read_manifest(Path(name))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp932"])
def test_a_long_table_in_any_encoding_is_read(encoding):
    rows = ["distorted,reference,remark", *["encode.y4m,source.y4m," + "\u4e0a\u4e0b\u4e09\u3001" * 40] * 300]
    Path("pairs.csv").write_bytes("\r".join(rows).encode(encoding))
    assert len(read_manifest(Path("pairs.csv"))[0]) == 300


@pytest.mark.parametrize("suffix", ["Y4M", "missing"])
def test_names_that_are_not_found_as_written_do_not_list_the_folder_for_each_row(suffix):
    def calls(rows):
        for at in range(rows):
            Path(f"{at}.y4m").touch()
        listed(*[[f"{at}.{suffix}", "source.y4m"] for at in range(rows)])
        return calls_made(lambda: read_manifest(Path("pairs.csv")))

    assert 5 * calls(50) > calls(200)


def test_an_empty_source_column_does_not_slow_a_comparison(capsys):
    def calls(source):
        rows = [[at % 2, source, 100 + at, 30 + at / 1000] for at in range(1000)]
        table("ladder.csv", ["encoder", "source", "kbps", "psnr"], rows)
        command(capsys, "compare", "ladder.csv")  # the imports
        return calls_made(lambda: command(capsys, "compare", "ladder.csv"))

    assert calls("") < 1.2 * calls("park")


def test_a_huge_window_is_refused_at_once(capsys, monkeypatch):
    summed, fsum = [], math.fsum
    monkeypatch.setattr(math, "fsum", lambda values: summed.append(1) or fsum(values))
    arguments = "score", "encode.y4m", "-r", "source.y4m", "-m"
    assert command(capsys, *arguments, "ssim:window_size=1001")[0] == 1
    assert len(summed) < 10
    assert command(capsys, *arguments, "ssim:window_size=10000000001")[0] == 2
