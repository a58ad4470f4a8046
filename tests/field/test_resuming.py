"""A finished score goes only when a new one replaces it."""

import sys
from pathlib import Path

import pytest

import torchvqa
from tests.field.commands import batch, lines, warns
from tests.field.inputs import clip, listed, photo, save
from tests.scoring.cases import _psnr, _read
from torchvqa.assets.weights import find_weights


def test_scores_outlive_a_run_during_which_their_files_are_away(capsys):
    """As when a drive is not mounted, or the encodes were archived."""
    batch(capsys)
    Path("encode.y4m").rename("away")
    batch(capsys)
    assert any("metrics" in line for line in lines())


def test_scores_whose_files_are_away_still_count(capsys):
    batch(capsys)
    before = lines()
    Path("source.y4m").rename("away")
    status, _, err = batch(capsys, "--csv", "all.csv")
    assert (status, warns(err, "not there"), lines()) == (0, True, before)
    assert str(before[0]["metrics"]["psnr"]["score"]) in Path("all.csv").read_text()


def test_so_do_those_of_a_folder_of_frames_that_is_empty(capsys):
    Path("frames").mkdir()
    frame = save(Path("frames/1.png"), photo())
    listed(["frames", "frames"])
    batch(capsys)
    frame.unlink()
    assert (batch(capsys)[0], lines()[0]["metrics"]["psnr"]["score"]) == (0, 100)


def test_a_pair_that_fails_now_keeps_its_scores_until_its_file_is_back(capsys):
    batch(capsys)
    (before,) = lines()
    Path("encode.y4m").rename("good")
    Path("encode.y4m").write_text("no video")
    for _ in range(2):
        assert batch(capsys, "--csv", "all.csv")[0] == 1
        (line,) = lines()
        assert (line["metrics"], "encode.y4m" in line["error"]) == (before["metrics"], True)
        assert str(before["metrics"]["psnr"]["score"]) not in Path("all.csv").read_text()
    Path("good").replace("encode.y4m")
    status, _, err = batch(capsys)
    assert (status, "1 already done" in err, lines()) == (0, True, [before])


def test_scores_outlive_a_run_that_stops_before_it_replaces_them(capsys, monkeypatch):
    batch(capsys)
    before = lines()
    clip("encode.y4m", noise=12)
    with monkeypatch.context() as patch:
        patch.setattr("torchvqa.batches.workers.Work.run", lambda _: sys.exit(130))
        batch(capsys)
    assert lines() == before
    batch(capsys)
    (line,) = lines()
    right = _psnr(_read("encode.y4m"), _read("source.y4m"))
    assert line["metrics"]["psnr"]["score"] == pytest.approx(right, abs=0.01)


def test_a_batch_notices_that_its_model_file_has_changed(capsys):
    model = find_weights("vmaf_v0.6.1").read_text()
    for text, status, said in (
        (model, 0, "1 scored"),
        (model, 0, "1 already done"),
        (model + " ", 2, "changed"),
    ):
        Path("mine.json").write_text(text)
        found, _, err = batch(capsys, metric="vmaf:model=mine.json")
        assert (found, said in err) == (status, True)
    assert "metrics" in lines()[0]


def test_lines_with_the_labels_of_earlier_releases_are_kept(capsys):
    """Those of instances name every option that differs, as all labels did."""
    torchvqa.batch("pairs.csv", "results.jsonl", [torchvqa.SSIM(), torchvqa.SSIM(window_size=7)])
    assert list(lines()[0]["metrics"]) == ["ssim:window_size=11", "ssim:window_size=7"]
    _, _, err = batch(capsys, metric="ssim,ssim:window_size=7")
    assert ("1 already done" in err, list(lines()[0]["metrics"])) == (
        True,
        ["ssim", "ssim:window_size=7", "ssim:window_size=11"],
    )
