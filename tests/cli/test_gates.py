"""Gates for continuous integration."""

import json
import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import av
import pytest

from tests.footage import crop, footage
from torchvqa.media.writer import write_video

MANUAL = (Path(__file__).parents[2] / "docs/ci.md").read_text()
SCORING, GATE = (shlex.split(line) for line in re.findall("^torchvqa (.*)", MANUAL, re.MULTILINE)[:2])
SOURCES = {"park": ("bikes", 8, 40), "talk": ("carphone_pristine", 8, 0)}


@pytest.fixture(scope="module")
def anchor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("last-night")
    (folder / "sources").mkdir(), (folder / "encodes").mkdir()
    for name, clip in SOURCES.items():
        write_video(
            folder / f"sources/{name}.y4m", video := crop(footage(*clip), 96, 128, 40, 40), "rawvideo"
        )
        for crf in ("20", "26", "32", "38"):
            write_video(folder / f"encodes/{name}_crf{crf}.mkv", video, crf=crf)
    return folder


@pytest.fixture
def night(anchor, cli, tmp_path, monkeypatch):
    """Runs the manual's recipe, after `change` has had tonight's encodes. Last night's lay elsewhere."""
    monkeypatch.chdir(tmp_path)
    moved = [
        {"encodes": anchor / "encodes", "sources": anchor / "sources"}.get(word, word) for word in SCORING
    ]
    assert cli(*moved)[0] == 0
    Path("tonight.jsonl").rename("last-night.jsonl")
    shutil.copytree(anchor, tmp_path, dirs_exist_ok=True)

    def run(change, pattern="*", *more):
        for path in Path("encodes").glob(pattern):
            change(path)
        cli(*SCORING)
        status, _, err = cli(*GATE, *more)
        failed = [line for line in err.splitlines() if line.startswith("failed")]
        suite = ElementTree.parse("quality.xml").find("testsuite")
        assert bool(suite.findall("testcase/failure")) == bool(int(suite.get("failures"))) == bool(failed)
        return status, "\n".join(failed)

    return run


def remuxed(change):
    def rewrite(path):
        with av.open(shutil.move(path, "old.mkv")) as old, av.open(path, "w") as new:
            stream = new.add_stream_from_template(old.streams.video[0])
            for packet in change([packet for packet in old.demux() if packet.size]):
                packet.stream = stream
                new.mux(packet)

    return rewrite


@remuxed
def three_percent_worse(packets):
    """The same pictures, and filler data."""
    length, last = round(0.03 * sum(packet.size for packet in packets)) - 4, packets[-1]
    filled = av.Packet(bytes(last) + length.to_bytes(4) + b"\x0c" + b"\xff" * (length - 2) + b"\x80")
    filled.pts, filled.dts, filled.time_base, filled.duration = (
        last.pts,
        last.dts,
        last.time_base,
        last.duration,
    )
    return [*packets[:-1], filled]


def test_an_unchanged_encoder_passes_though_its_paths_differ(night):
    assert night(lambda _: None, "*", "--strict") == (0, "")


def test_one_that_is_three_percent_worse_fails_and_names_the_source(night):
    status, failed = night(three_percent_worse, "talk*")
    assert (status, "park" in failed) == (3, False)
    assert float(re.search(r"psnr, .*talk.y4m: BD-rate is \+([\d.]+)%", failed)[1]) == pytest.approx(
        3, abs=0.1
    )
    assert "psnr_cb, " in failed


def test_the_mean_hides_a_source_unless_each_is_gated(night, cli):
    night(three_percent_worse, "talk*")
    files = "compare", "last-night.jsonl", "tonight.jsonl", "--fail-over"
    assert [cli(*files, *more)[0] for more in (["psnr=2"], ["psnr=2", "--each-source"])] == [0, 3]
    assert re.search(r"all sources: BD-rate is \+1.\d\d%, over 1%; most on .*talk", cli(*files, "psnr=1")[2])


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (
            lambda path: write_video(path, crop(footage("bikes", 5, 40), 96, 128, 40, 40), crf="26"),
            "park_crf26*",
        ),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "park_crf26*"),
        (Path.unlink, "park*"),
    ],
    ids=["frames missing", "file truncated", "source left out"],
)
def test_one_that_cuts_a_file_short_fails_and_names_the_source(night, change, pattern):
    status, failed = night(change, pattern)
    assert (status, "park.y4m" in failed, "talk" in failed) == (3, True, False)


def test_a_batch_gates_the_lines_that_it_had_already(anchor, cli, tmp_path):
    arguments = (
        "batch",
        anchor / "encodes",
        "-r",
        anchor / "sources",
        "-o",
        tmp_path / "r.jsonl",
        "-m",
        "psnr",
    )
    assert cli(*arguments, "--fail-under", 10, "--fail-over", "psnr_cb=99")[0] == 0
    results = map(json.loads, (tmp_path / "r.jsonl").read_text().splitlines())
    scores = {line["distorted"]: line["metrics"]["psnr"]["score"] for line in results}
    status, _, err = cli(*arguments, "--fail-under", "psnr=35", "--junit", tmp_path / "j.xml")
    cases = ElementTree.parse(tmp_path / "j.xml").findall("*/testcase")
    failing = {case.get("name") for case in cases if case.find("failure") is not None}
    assert (status, len(cases), "8 already done" in err) == (3, 8, True)
    assert failing == {name for name, score in scores.items() if score < 35} != set(scores)


def test_strict_fails_on_a_warning_and_junit_holds_any_name(anchor, cli, tmp_path):
    source, xml = anchor / "sources/park.y4m", tmp_path / "j.xml"
    encode = shutil.copy(anchor / "encodes/park_crf26.mkv", tmp_path / '<a b="&\x1b\udcff]]>.mkv')
    arguments = "score", encode, "-r", source, "-m", "psnr"
    assert [cli(*arguments, *more)[0] for more in (["--strict"], ["--offset", 2])] == [0, 0]
    assert cli(*arguments, tmp_path / "gone.mp4", "--offset", 2, "--strict", "--junit", xml)[0] == 1
    warned, gone = ElementTree.parse(xml).findall("*/testcase")
    assert warned.get("name").endswith('<a b="&\\x1b\\udcff]]>.mkv')
    assert ("warning" in warned.find("failure").text, "no such file" in gone.find("error").text) == (
        True,
        True,
    )
    assert cli(*arguments, "--offset", 2, "--strict")[0] == 3
