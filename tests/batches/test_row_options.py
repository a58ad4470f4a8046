"""A manifest's `option_` columns."""

from pathlib import Path

import pytest

import torchvqa
from tests.footage import crop, footage
from torchvqa.media.writer import write_video
from torchvqa.scoring.options import OPTIONS


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    video = crop(footage(frames=8), 64, 80, 40)
    write_video(Path("r.y4m"), video, "rawvideo")
    write_video(Path("x.mp4"), video, crf="30")


def run(header, *rows, separator=",", **settings):
    lines = [f"distorted,reference,{header}", *[f"x.mp4,r.y4m,{row}" for row in rows]]
    Path("pairs.csv").write_text("\n".join(lines).replace(",", separator).replace("~", ","))
    return torchvqa.batch("pairs.csv", "out.jsonl", "psnr,flicker", **settings)


def scores(summary):
    return [line["metrics"]["psnr"]["per_frame"] for line in summary.results()]


def alone(**settings):
    return pytest.approx(torchvqa.score("x.mp4", "r.y4m", "psnr", **settings)["psnr"].per_frame, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "cell", "settings"),
    [
        ("option_offset", "-2", {"offset": -2}),
        ("Option Offset", "−2", {"offset": -2}),
        ("option-every", "3.0", {"every": 3}),
        ("OPTION_START", "3~00", {"start": 3}),
        ("option_crop", "32x32+8+8", {"crop": "32x32+8+8"}),
        ("option_range", "Full", {"range": "full"}),
        ("option_align", "timestamps", {"align": "timestamps"}),
        ("option_stretch", "TRUE", {"stretch": True}),
        ("option_frames", "2", {"frames": 2}),
    ],
)
def test_a_cell_goes_before_the_call_for_its_row_alone(header, cell, settings):
    summary = run(header, cell, "", separator=";", frames=5)
    assert scores(summary) == [alone(**{"frames": 5} | settings), alone(frames=5)]


def test_a_column_of_the_users_own_sets_nothing():
    assert scores(run("frames,crop,offset,option_colour", "2,wheat,1,red")) == [alone()]


def test_a_changed_cell_scores_its_pair_again():
    run("option_start", "1", "2")
    summary = run("option_start", "1", "3")
    assert (summary.skipped, summary.scored, scores(summary)) == (1, 1, [alone(start=1), alone(start=3)])


@pytest.mark.parametrize(
    ("header", "cell", "message"),
    [
        ("option_every", "0", "pairs.csv, line 2: every must be"),
        ("option_start", "1~000", "pairs.csv, line 2: start must be"),
        ("option_stretch", "maybe", "pairs.csv, line 2: stretch must be true or false"),
        ("option_filter", "hflip", "pairs.csv, line 2: a manifest cannot set filter"),
        ("option_jobs", "2", "pairs.csv, line 2: a manifest cannot set jobs"),
        ("option_crop", "wheat", "x.mp4: .*crop"),
        ("option_offset,option_align", "1,auto", "x.mp4: --offset pairs frames by hand"),
    ],
)
def test_a_wrong_cell_is_named_before_anything_is_scored(header, cell, message):
    with pytest.raises(torchvqa.TorchVQAError, match=message):
        run(header, cell, separator=";")


def test_a_new_option_joins_the_digest_only_where_it_is_used(monkeypatch):
    run("label", "a")
    monkeypatch.setitem(OPTIONS, "newer", OPTIONS["stretch"])
    assert run("label", "a", newer=False).skipped == 1
    with pytest.raises(torchvqa.OptionError, match="other metrics or settings"):
        run("label", "a", newer=True)
