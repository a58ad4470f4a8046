"""Users' text stays as it is, and can be told apart."""

import csv
import io
import re
from pathlib import Path

import pytest

from tests.field.commands import (
    command,
)
from tests.field.inputs import (
    clip,
    table,
)


@pytest.mark.parametrize(
    "name",
    ["Recording 10.00\u202fAM", "\u4f1a\u8b70\u3000\u52d5\u753b", "a\u00a0b", "\u0645\u06cc\u200c\u062e"],
)
def test_the_csv_keeps_spaces_and_joiners_in_a_name(capsys, name):
    clip(f"{name}.y4m")
    _, out, _ = command(capsys, "score", f"{name}.y4m", "-r", "source.y4m", "-m", "psnr", "--format", "csv")
    assert next(csv.DictReader(io.StringIO(out)))["distorted"] == f"{name}.y4m"


def test_nine_encoders_can_be_told_apart_on_the_page(capsys):
    rows = [[f"e{at}", (100 + at) * 2**step, 30 + 3 * step] for at in range(9) for step in range(4)]
    command(
        capsys, "compare", table("ladder.csv", ["encoder", "kbps", "psnr"], rows), "--report", "page.html"
    )
    key = re.search(r'<p class="key">(.*?)</p>', Path("page.html").read_text(encoding="utf-8"))[1]
    assert len(set(re.split(r" e\d</span>", key)[:9])) == 9


@pytest.mark.parametrize("mark", ["\x1b[2J", "\u202e", "\x85", "\udcff"])
def test_what_could_disturb_a_terminal_is_still_escaped(capsys, mark):
    _, out, _ = command(capsys, "score", clip(f"a{mark}b.y4m"), "-r", "source.y4m", "--format", "csv")
    assert f"a{ascii(mark)[1:-1]}b.y4m" in out
