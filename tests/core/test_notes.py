import ast
import copy
import json
import pickle
import re
from pathlib import Path

import pytest
import torch
from PIL import Image

import torchvqa
from tests.footage import footage
from torchvqa.core.notes import about, from_json, warning

ROOT = Path(__file__).parents[2]


def test_a_note_is_a_string_that_keeps_its_code():
    note = about("reference", warning("interlaced", "two fields"))
    for twin in (note, copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (twin, twin.code, twin.level) == ("reference: warning: two fields", "interlaced", "warning")
    assert json.dumps(note) == '"reference: warning: two fields"'


@pytest.mark.parametrize(
    ("written", "level"),
    [
        ("warning: the lengths differ", "warning"),
        ("distorted: warning: the video is interlaced", "warning"),
        ("distorted: took 2 stills as frames, from warning: 1.png to warning: 2.png", "note"),
        ("two\nlines", "note"),
    ],
)
def test_a_note_that_was_stored_without_a_code_keeps_its_words_and_its_level(written, level):
    (note,) = from_json({"notes": [written]})
    assert (note, note.code, note.level) == (written, "other", level)


def test_a_files_name_makes_no_warning(cli, tmp_path):
    for number in (1, 2):
        Image.new("L", (16, 16), 99).save(tmp_path / f"warning: {number}.png")
    status, out, err = cli("score", tmp_path, "-r", tmp_path, "-m", "psnr", "--format", "json")
    (result,) = json.loads(out)["results"]
    assert (status, set(result["note_levels"])) == (0, {"note"})
    assert "stills-as-frames" in result["note_codes"]
    assert "from warning: 1.png" in err
    assert all(line.startswith("note: ") for line in err.splitlines())


def test_a_users_own_notes_get_a_code_and_a_level():
    class Noting(torchvqa.PSNR):
        def measure(self, distorted, reference, state):
            distorted.note("warning: plain text")
            distorted.note(torchvqa.Note("mine", "assumed much"))
            return super().measure(distorted, reference, state)

    video = torchvqa.Video(torch.rand(1, 1, 8, 8), notes=("made by hand",))
    found = [(note.code, note.level, note) for note in Noting().analyze(video, video).notes]
    assert found[0] == ("other", "note", "distorted: made by hand")
    assert found[2:] == [("other", "warning", "warning: plain text"), ("mine", "note", "assumed much")]


def test_notes_do_not_stop_a_metric_from_compiling():
    video = footage(frames=2)
    tagged = torchvqa.Video(*video.planes, notes=(warning("interlaced", "two fields"),))
    compiled = torch.compile(torchvqa.VSSIM(), fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(tagged, video), torch.ones(1))


def test_the_manual_lists_every_code_under_its_level():
    made = {
        (call.args[0].value, call.func.id == "warning")
        for path in (ROOT / "torchvqa").rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("remark", "warning")
        if isinstance(call.args[0], ast.Constant)
    }
    sections = (ROOT / "docs/notes.md").read_text().split("\n## ")[1:]
    listed = {
        (code, section.startswith("Warnings"))
        for section in sections
        for code in re.findall(r"^\| `([\w-]+)` \|", section, re.MULTILINE)
    }
    assert made == listed
    assert len({code for code, _ in made}) == len(made)
