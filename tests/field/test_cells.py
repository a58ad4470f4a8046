"""Each metric of a row stands alone: it is added, fails and is tried again by itself."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import torchvqa
from tests.field.commands import batch, command, lines
from tests.field.inputs import clip, listed
from tests.released import record
from tests.scoring.cases import _psnr, _read

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def no_psnr(monkeypatch):
    return lambda: monkeypatch.setattr(torchvqa.PSNR, "measure", lambda *_: pytest.fail("PSNR ran again"))


@pytest.mark.parametrize("second", ["psnr,ssim", "ssim,psnr", "ssim"])
def test_an_added_metric_is_the_only_one_that_is_computed(capsys, no_psnr, second):
    together = torchvqa.score("encode.y4m", "source.y4m", "psnr,ssim").to_dict()
    batch(capsys)
    no_psnr()
    status, _, err = batch(capsys, metric=second)
    assert (status, "need only ssim" in err) == (0, True)
    (line,) = lines()
    assert {key: line[key] for key in together} == together
    for again in ("psnr,ssim", "psnr"):
        assert "1 already done" in batch(capsys, metric=again)[2]
    assert "other metrics or settings" in batch(capsys, "--frames", 2, metric="psnr,ssim")[2]


def test_a_second_setting_is_added_beside_the_first_but_never_takes_its_label(capsys):
    batch(capsys, metric="ssim:window_size=7")
    first = lines()[0]["metrics"]["ssim"]
    status, _, err = batch(capsys, metric="ssim")
    assert (status, "name both" in err) == (2, True)
    assert batch(capsys, metric="ssim,ssim:window_size=7")[0] == 0
    cells = lines()[0]["metrics"]
    assert (cells["ssim:window_size=7"], cells["ssim"]["settings"]["window_size"]) == (first, 11)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/results.jsonl")), ids=lambda path: path.parent.name)
def test_the_results_of_a_release_take_another_metric(path, no_psnr):
    record.write_pair()
    stored = json.loads(Path(shutil.copy(path, "results.jsonl")).read_text())
    no_psnr()
    for scored in (1, 0):
        summary = torchvqa.batch("pairs.csv", "results.jsonl", [record.METRICS, "gmsd"])
        assert (summary.scored, summary.notes[-1].code) == (scored, "older-results")
    (line,) = lines()
    assert line["metrics"].pop("gmsd")["score"] > 0
    assert (line["metrics"], line["version"]) == (stored["metrics"], stored["version"])


def test_a_metric_that_cannot_be_added_leaves_the_row(capsys):
    batch(capsys)
    (before,) = lines()
    Path("encode.y4m").rename("away")
    assert batch(capsys, metric="psnr,ssim")[0] == 1
    (line,) = lines()
    assert ("error" in line, line["metrics"]["psnr"]) == (False, before["metrics"]["psnr"])
    Path("away").rename("encode.y4m")
    assert (batch(capsys, metric="psnr,ssim")[0], "error" in lines()[0]["metrics"]["ssim"]) == (0, False)


@pytest.mark.parametrize(
    ("others", "cause"), [("ms-ssim", "at least"), ("wmber", "H.264"), ("ms-ssim,wmber", "")]
)
def test_a_metric_that_cannot_apply_loses_its_cell(capsys, no_psnr, others, cause):
    right, metrics = (
        pytest.approx(_psnr(_read("encode.y4m"), _read("source.y4m")), abs=0.01),
        f"{others},psnr",
    )
    status, out, err = command(
        capsys, "score", "encode.y4m", "-r", "source.y4m", "-m", metrics, "--report", "a.html"
    )
    row = dict(zip(*map(str.split, out.splitlines()), strict=True))
    assert (status, cause in err, row[others[:7].strip(",")], float(row["psnr"])) == (1, True, "-", right)
    (failure,) = torchvqa.score_many(["encode.y4m"], "source.y4m", metrics)
    assert (failure.partial["psnr"].score, cause in str(failure.error)) == (right, True)
    with pytest.raises(torchvqa.InputError):
        torchvqa.score("encode.y4m", "source.y4m", metrics)
    for _ in range(2):
        assert batch(capsys, "--csv", "all.csv", metric=metrics)[0] == 1
        (row,) = csv.DictReader(Path("all.csv").read_text().splitlines())
        assert (float(row["psnr"]), row[others[:7].strip(",")], cause in row["error"]) == (right, "", True)
        no_psnr()


def test_a_row_with_no_reference_keeps_the_metrics_that_need_none(capsys, ladder):
    listed([ladder / "crf32.mp4", "-"], [clip("b.y4m", noise=3), "source.y4m"])
    assert batch(capsys, metric="psnr,wmber")[0] == 1
    assert [[cell["score"] is None for cell in line["metrics"].values()] for line in lines()] == [
        [True, False],
        [False, True],
    ]


def test_a_batch_that_stopped_while_it_added_a_metric_counts_each_pair_once(capsys):
    Path("pairs.csv").write_text("distorted,reference,bitrate\nencode.y4m,source.y4m,100\n")
    batch(capsys)
    before = Path("results.jsonl").read_text()
    batch(capsys, metric="psnr,ssim")
    Path("results.jsonl").write_text(before + Path("results.jsonl").read_text())
    _, out, _ = command(capsys, "compare", "results.jsonl", "--target", "psnr=30", "--format", "json")
    assert [len(curve["points"]) for curve in json.loads(out)["curves"]] == [1, 1]
    assert ("1 already done" in batch(capsys, metric="psnr,ssim")[2], len(lines())) == (True, 1)
