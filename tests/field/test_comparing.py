"""`compare` does not mix results that were scored in unlike ways."""

import json
from pathlib import Path

import pytest

from tests.field.commands import batch, command, lines, warns
from tests.field.inputs import clip, crf_ladder, table
from tests.scoring.cases import _scene


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (["-m", "vmaf"], ["-m", "vmaf:model=phone"], ["model", "setting"]),
        (["-m", "psnr"], ["-m", "psnr", "--start", "8", "--frames", "4"], ["frame"]),
        (
            ["-m", "psnr", "--frames", "4"],
            ["-m", "psnr", "--start", "8", "--frames", "4"],
            ["frame", "start"],
        ),
    ],
    ids=["models", "lengths", "stretches"],
)
def test_compare_does_not_mix_unlike_results_in_silence(tmp_path, capsys, first, second, words):
    """The same four encodes on both sides, so any BD-rate but 0 comes from how they were scored."""
    pairs = crf_ladder(tmp_path, _scene(12, speed=3))
    for name, more in (("one", first), ("two", second)):
        assert command(capsys, "batch", pairs, "-o", tmp_path / f"{name}.jsonl", *more)[0] == 0
    status, out, err = command(capsys, "compare", tmp_path / "one.jsonl", tmp_path / "two.jsonl")
    assert any(word in err.lower() for word in words) if status else warns(err, *words), out


@pytest.mark.parametrize("form", ["sorted keys", "a list", "indented"])
def test_results_that_went_through_a_json_tool_are_compared(capsys, form):
    """As from `jq -S -c`, `jq -s` and `jq`."""
    rows = [
        [clip(f"{step}.y4m", noise=9 - 2 * step), "source.y4m", encoder, rate * 2**step]
        for encoder, rate in (("old", 100), ("new", 80))
        for step in range(4)
    ]
    table("pairs.csv", ["distorted", "reference", "encoder", "bitrate"], rows)
    batch(capsys)
    assert command(capsys, "compare", "results.jsonl")[0] == 0
    style = {"sort_keys": True} if form == "sorted keys" else {"indent": 2}
    text = (
        json.dumps(lines()) if form == "a list" else "\n".join(json.dumps(each, **style) for each in lines())
    )
    Path("tidy.json").write_text(text)
    status, _, err = command(capsys, "compare", "tidy.json")
    assert status == 0, err


def compared(capsys, first, second, amend=dict):
    pairs = crf_ladder(Path(), _scene(8, 96, 64, speed=3))
    for name, more in (("one.jsonl", first), ("two.jsonl", second)):
        assert (
            command(capsys, "batch", pairs, "-o", name, "--csv", name.replace("jsonl", "csv"), *more)[0] == 0
        )
        results = [amend(json.loads(line)) for line in Path(name).read_text().splitlines()]
        Path(name).write_text("".join(json.dumps(result) + "\n" for result in results))
    status, out, _ = command(capsys, "compare", "one.jsonl", "two.jsonl", "-m", "psnr", "--format", "json")
    assert status == 0
    return " ".join(json.loads(out)["by_source"][0]["warnings"])


@pytest.mark.parametrize(
    ("more", "word"),
    [
        (["--crop", "64x48"], "--crop"),
        (["--every", 3], "frames"),
        (["--reference-filter", "gblur"], "filter"),
    ],
)
def test_an_option_that_changes_what_is_compared_marks_the_figure(capsys, more, word):
    assert word in compared(capsys, [], more)


def test_so_does_a_pooling_but_not_another_metric_or_a_speed(capsys):
    assert compared(capsys, ["-m", "psnr"], ["-m", "psnr,ssim:window_size=7", "--jobs", 1]) == ""
    assert "pooling=min" in compared(capsys, ["-m", "psnr"], ["-m", "psnr:pooling=min", "--overwrite"])


def test_results_of_earlier_releases_and_exported_tables_are_checked_too(capsys):
    def as_before(result):
        return {key: value for key, value in result.items() if key != "options" and "numbers" not in key}

    assert "options" in compared(capsys, ["--frames", 4], ["--frames", 4, "--start", 4], as_before)
    compared(capsys, ["--frames", 4, "--overwrite"], ["--overwrite"])
    assert warns(command(capsys, "compare", "one.csv", "two.csv")[2], "numbers of frames")


def test_the_new_line_of_a_stopped_batch_counts_in_place_of_the_old(capsys):
    compared(capsys, [], [])
    text = Path("two.jsonl").read_text()
    old = json.loads(text.splitlines()[0]) | {"bit_rate": 1000.0}
    Path("two.jsonl").write_text(json.dumps(old) + "\n" + text)
    _, out, _ = command(capsys, "compare", "one.jsonl", "two.jsonl", "--format", "json")
    assert [len(curve["points"]) for curve in json.loads(out)["curves"]] == [4] * 4
