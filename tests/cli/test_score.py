import csv
import json
import shutil
import subprocess
import sys

import pytest

import torchvqa
from tests.ffmpeg import ffmpeg_filter


@pytest.fixture(autouse=True)
def _in_ladder(ladder, monkeypatch):
    monkeypatch.chdir(ladder)


def test_json_has_the_documented_keys(cli):
    status, out, _ = cli(
        "score", "crf20.mp4", "-r", "source.y4m", "-m", "mc-ssim:block_size=16", "--format", "json"
    )
    document = json.loads(out)
    (result,) = document["results"]
    assert (status, document["format"], document["version"]) == (0, 1, torchvqa.__version__)
    notes, coding = {"notes", "note_codes", "note_levels"}, {"bit_rate", "codec", "width", "height"}
    places = {"frame_numbers", "reference_frame_numbers", "times", "events"}
    assert set(result) == {"distorted", "reference", "frames", "metrics", "options"} | notes | coding | places
    assert set(result["metrics"]["mc-ssim"]) == {"score", "per_frame", "details", "settings"}
    assert result["metrics"]["mc-ssim"]["settings"]["block_size"] == 16


def test_csv_has_a_row_a_frame_and_no_formula(cli, ladder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ladder / "crf20.mp4", "=1+1.mp4")
    assert cli("score", "=1+1.mp4", "-r", ladder / "source.y4m", "-o", "out.csv")[:2] == (0, "")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["frame"] for row in rows] == [str(frame) for frame in range(12)]
    assert rows[0]["distorted"] == "'=1+1.mp4"


def test_a_bad_file_costs_one_line_and_the_rest_are_scored(cli):
    status, out, err = cli("score", "[red]\x1b.mp4", "crf20.mp4", "-r", "source.y4m")
    assert status == 1
    assert "crf20.mp4" in out
    assert "error: [red]\\x1b.mp4: no such file\n" in err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("-r source.y4m --fail-under psnr=10", 0, ""),
        ("-r source.y4m --fail-under psnr=99", 3, "under 99"),
        ("-r source.y4m -m ssim --fail-over 0.1", 3, "over 0.1"),
        ("-r source.y4m --fail-under 3", 2, "which metric"),
        ("-r source.y4m -m pnsr", 2, "did you mean 'psnr'"),
        ("-r source.y4m --device tpu9", 2, "unknown device"),
        ("-r source.y4m -o source.y4m", 2, "one of the inputs"),
        ("-r gone.y4m", 1, "gone.y4m: no such file"),
        ("", 2, "needs a reference"),
    ],
)
def test_exit_status(cli, arguments, status, message):
    found, _, err = cli("score", "crf20.mp4", *arguments.split())
    assert found == status
    assert message in err


def test_metrics_lists_them_all(cli):
    lines = cli("metrics")[1].splitlines()[1:]
    assert [line.split()[0] for line in lines] == torchvqa.list_metrics()
    assert "shave=0" in lines[0]


def test_the_demo_ranks_its_encodes(cli):
    status, out, _ = cli("demo")
    rows = [[float(cell) for cell in line.split()[1:]] for line in out.splitlines() if line.startswith("crf")]
    assert (status, len(rows)) == (0, 4)
    assert all(list(column) == sorted(column, reverse=True) for column in zip(*rows, strict=True))


@pytest.mark.parametrize("arguments", [["--help"], ["score", "--help"], ["--version"]])
def test_help_does_not_import_torch(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "torchvqa", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "torchvqa" in done.stdout
    assert "torch" not in [line.split("|")[-1].strip() for line in done.stderr.splitlines()]


def test_psnrs_planes_follow_the_other_columns(cli):
    header, row = (line.split() for line in cli("score", "crf32.mp4", "-r", "source.y4m")[1].splitlines())
    rows = list(
        csv.DictReader(cli("score", "crf32.mp4", "-r", "source.y4m", "--format", "csv")[1].splitlines())
    )
    assert header[2:] == list(rows[0])[3:-2] == ["psnr", "ssim", "psnr_y", "psnr_cb", "psnr_cr"]
    expected = [
        float(each["lavfi.psnr.psnr.v"]) for each in ffmpeg_filter("psnr", None, "crf32.mp4", "source.y4m")
    ]
    assert [float(each["psnr_cr"]) for each in rows] == pytest.approx(expected, abs=1e-3)
    assert float(row[-1]) == pytest.approx(sum(expected) / len(expected), abs=1e-3)


def test_a_report_shows_its_warnings_beside_the_scores(cli, tmp_path):
    cli("score", "crf32.mp4", "-r", "source.y4m", "--offset", 2, "--report", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert (
        page.index("</table>")
        < page.index("out of step")
        < page.index("Each frame")
        < page.index("skipped the first")
    )
