"""Runs the manual's examples: each Python block, and each `torchvqa` line of a shell block."""

import inspect
import itertools
import re
import shlex
from pathlib import Path

import pytest

import torchvqa
from tests import streams
from tests.footage import crop, footage
from tests.researching import write_ratings
from torchvqa.media.writer import write_video
from torchvqa.metrics import registry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def files(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_FACTORIES", dict(registry._FACTORIES))
    video, qualities = crop(footage("bikes", 8, 40), 176, 224, 60, 200), range(22, 46, 4)
    write_video(Path("source.mp4"), video, crf="5")
    write_video(Path("encode.mp4"), video)
    streams.encode(Path("capture.ts"), video)
    rows = [
        f"{write_video(Path(f'crf{crf}.mp4'), video, crf=str(crf))},source.mp4,{60 - crf},{crf % 5 - crf}"
        for crf in qualities
    ]
    for name in ("pairs.csv", "ratings.csv", "scores.csv"):
        Path(name).write_text("\n".join(["distorted,reference,mos,theirs", *rows]))
    if "stills/ratings" in page.read_text():
        Path("stills").mkdir()
        write_ratings(Path("stills"))
    if "batch encodes" in page.read_text():
        Path("sources").mkdir()
        write_video(Path("sources/park.y4m"), video, "rawvideo")
        for encoder, crf in itertools.product(("x264", "x265"), qualities[:4]):
            Path("encodes", encoder).mkdir(parents=True, exist_ok=True)
            write_video(Path(f"encodes/{encoder}/park_crf{crf}.mp4"), video, f"lib{encoder}", crf=str(crf))
    if "last-night" in page.read_text():
        torchvqa.batch("encodes", "last-night.jsonl", "psnr", reference="sources")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.stem
)
def test_the_examples_run(page, files, cli):
    names = {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        for line in re.findall(r"^torchvqa (.*)", code, re.MULTILINE) if language == "sh" else []:
            status, _, err = cli(*shlex.split(line, comments=True))
            assert status == 0, f"{line}: {err}"
    if page.stem == "own-metric":
        assert r"edge\_error &" in Path("table.tex").read_text(encoding="utf-8")
        assert Path("edge_error.svg").read_text().count("<circle") == 6


def test_the_citation_file_has_this_version():
    assert f"\nversion: {torchvqa.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_reference_names_the_whole_public_surface():
    text = (ROOT / "docs/python.md").read_text()
    for module in (torchvqa, torchvqa.stages, torchvqa.evaluation, torchvqa.training):
        assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text)] == []
        assert all(inspect.getdoc(getattr(module, name)) for name in module.__all__)
