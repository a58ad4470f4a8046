import re
import shutil

import numpy as np

import torchvqa
from torchvqa.report.charts import chart, curve


def test_a_score_page_stands_alone_and_keeps_text_as_text(cli, ladder, tmp_path):
    encode = shutil.copy(ladder / "crf44.mp4", tmp_path / "<script>.mp4")
    job = ["score", encode, "-r", ladder / "source.y4m", "-m", "saliency-ssim,psnr", "--frames", 4]
    assert cli(*job, "--report", tmp_path / "r.html", "--maps", tmp_path / "maps")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;.mp4" in page
    assert page.count('alt="saliency-ssim: saliency"') == page.count('alt="reference"') == 3
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert [torchvqa.read_video(path).frames for path in (tmp_path / "maps").iterdir()] == [4] * 3
    cli(*job, "--maps", tmp_path / "stills", "--maps-format", "png")
    assert len(list(tmp_path.glob("stills/*/*.png"))) == 12


def test_an_hours_curve_is_small_and_keeps_its_worst_frame():
    values = np.random.default_rng(0).uniform(90, 95, 216_000)
    values[123_456] = 3
    assert 123_456 in curve(range(len(values)), values, "red").x
    assert len(chart("vmaf", "frame", [curve(range(len(values)), values, "red")])) < 12_000


def test_an_evaluation_keeps_text_as_text_in_every_format(cli, tmp_path):
    rows = [f"{index + index % 3},{index},{index % 7},<script>_&.mp4" for index in range(12)]
    (tmp_path / "t.csv").write_text("\n".join(["mos,=a,b,distortion", *rows]))
    job = ["evaluate", tmp_path / "t.csv", "--resamples", 20]
    assert r"\textless{}script\textgreater{}\_\&.mp4" in cli(*job, "--format", "latex")[1]
    assert r"&lt;script>\_&amp;.mp4" in cli(*job, "--format", "markdown")[1]
    assert "\n'=a,all,12" in cli(*job, "--format", "csv", "--report", tmp_path / "r.html")[1]
    page = (tmp_path / "r.html").read_text()
    assert ("<script" in page, page.count("<svg"), "F-test" in page) == (False, 2, True)
