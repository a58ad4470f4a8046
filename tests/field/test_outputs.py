"""No output replaces an input, and a failed one leaves the old file."""

import errno
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import torchvqa
from tests.field.commands import (
    batch,
    command,
    limited,
    lines,
    warns,
)
from tests.field.inputs import clip, listed, photo, save
from torchvqa.assets.weights import find_weights


def test_the_csv_does_not_replace_a_video_of_the_batch(capsys):
    """`score -o` refuses its inputs, and `batch --csv` only its manifest."""
    before = Path("source.y4m").read_bytes()
    batch(capsys, "--csv", "source.y4m")
    assert Path("source.y4m").read_bytes() == before


def test_a_full_temporary_folder_fails_the_pair_and_not_the_batch(capsys):
    """`--align auto` keeps its thumbnails there."""
    listed([clip("b.y4m", 60, 3), clip("a.y4m", 60)], ["encode.y4m", "source.y4m"])
    with limited(resource.RLIMIT_FSIZE, 100_000):
        batch(capsys, "--align", "auto")
    assert len(lines()) == 2


def test_standard_output_on_a_full_disk_gets_a_message():
    arguments = ["score", "encode.y4m", "-r", "source.y4m", "-m", "psnr"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "torchvqa", *arguments], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, "OSError" in done.stderr) == (1, False)
    assert os.strerror(errno.ENOSPC) in done.stderr


@pytest.mark.parametrize("flag", ["--csv", "-o"])
def test_an_input_is_safe_under_any_name(capsys, flag):
    shutil.copy("source.y4m", "master")
    Path("link.txt").symlink_to("master")
    listed(["encode.y4m", "master"])
    for name in ("master", "link.txt"):
        status, _, err = batch(capsys, flag, name, "--overwrite")
        assert (status, "one of the inputs" in err) == (2, True)
    assert Path("master").read_bytes() == Path("source.y4m").read_bytes()


@pytest.mark.parametrize("flag", ["-o", "--report"])
def test_a_frame_of_a_folder_is_safe(capsys, flag):
    before = save(Path("1.png"), photo()).read_bytes()
    assert command(capsys, "score", ".", "-r", ".", flag, "1.png")[0] == 2
    assert Path("1.png").read_bytes() == before


def test_a_model_is_safe(capsys):
    shutil.copy(find_weights("vmaf_v0.6.1"), "mine.json")
    assert batch(capsys, "--csv", "mine.json", metric="vmaf:model=mine.json")[0] == 2
    arguments = "score encode.y4m -r source.y4m -m vmaf:model=mine.json -o mine.json"
    assert command(capsys, *arguments.split())[0] == 2


def test_results_do_not_replace_a_file_that_begins_with_an_empty_line():
    Path("diary.txt").write_text("\nwords\n")
    with pytest.raises(torchvqa.OptionError, match="not the output of a batch"):
        torchvqa.batch("pairs.csv", "diary.txt", "psnr")
    assert Path("diary.txt").read_text() == "\nwords\n"


@pytest.mark.parametrize("flag", ["-o", "--report"])
def test_an_output_that_fails_leaves_the_old_one(capsys, flag):
    Path("old").write_text("as it was")
    before = set(Path().iterdir())
    with limited(resource.RLIMIT_FSIZE, 20):
        status, _, err = command(capsys, "score", "encode.y4m", "-r", "source.y4m", flag, "old")
    assert (status, Path("old").read_text(), set(Path().iterdir())) == (1, "as it was", before), err


def test_a_run_that_scores_nothing_leaves_the_old_outputs(capsys):
    for name in ("old.json", "old.html"):
        Path(name).write_text("as it was")
    status, _, err = command(
        capsys, "score", "away.mp4", "-r", "source.y4m", "-o", "old.json", "--report", "old.html"
    )
    assert (status, err.count("left as it was")) == (1, 2)
    assert Path("old.json").read_text() == Path("old.html").read_text() == "as it was"


def test_a_replaced_file_keeps_its_link_and_its_permissions(capsys):
    Path("real.json").touch(0o640)
    Path("link.json").symlink_to("real.json")
    assert command(capsys, "score", "encode.y4m", "-r", "source.y4m", "-o", "link.json")[0] == 0
    assert Path("link.json").is_symlink()
    assert Path("real.json").stat().st_mode & 0o777 == 0o640
    assert json.loads(Path("real.json").read_text())["results"][0]["frames"] == 2


def test_any_command_gets_a_message_on_a_full_disk():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "torchvqa", "--version"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, "OSError" in done.stderr) == (1, False)
    assert os.strerror(errno.ENOSPC) in done.stderr


def test_a_plain_table_under_another_suffix_is_warned_of(capsys):
    for name, is_odd in (("out.html", True), ("out.txt", False)):
        status, _, err = command(capsys, "score", "encode.y4m", "-r", "source.y4m", "-o", name)
        assert (status, warns(err, "plain table")) == (0, is_odd)
