import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import spearmanr

from tests.researching import write_ratings
from torchvqa.evaluation import evaluate, paper_table, scatter_plot

ODD = r"50%_of <b>&{\x}|$^~#[é]ΔE 画质"
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def results():
    """`good` and its `twin` are alike, and the third is far worse. `good` falls as opinions rise."""
    truth, one, two = np.random.default_rng(0).standard_normal((3, 60))
    scores = {"good": -truth - 0.3 * one, "twin": truth + 0.31 * one, ODD: truth + 1.5 * two}
    made = [
        evaluate({name: scores[name] for name in names}, truth, distortions=["blur", ODD] * 30, resamples=0)
        for names in (scores, ["twin", ODD])
    ]
    made[0].title, made[1].title = "LIVE", ODD
    return made


def test_the_best_is_bold_and_the_significantly_worse_is_marked(results):
    _, _, header, _, *lines = paper_table(results, "markdown", ["srocc", "rmse"]).splitlines()
    rows = [line.strip("| ").split(" | ")[1:] for line in lines]
    assert header.startswith("| metric | LIVE SROCC | LIVE RMSE | 50%")
    assert rows[0][0] == f"**{-spearmanr(results[0].scores['good'], results[0].opinions)[0]:.3f}**"
    marks = [
        ["best" if "**" in cell else "worse" if "†" in cell else cell.strip("0123456789.") for cell in row]
        for row in rows
    ]
    assert [row[1:] for row in marks] == [["best", "-", "-"], ["", "best", "best"], ["worse"] * 3]
    assert marks[2][0] == "worse"


def test_the_latex_escapes_users_text(results):
    table = paper_table(results)
    assert r" & \multicolumn{2}{c}{LIVE} & \multicolumn{2}{c}{50\%\_of \textless{}b" in table
    assert (table.count(r"\textbf"), table.count(r"$^\dagger$")) >= (4, 5)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_with_no_package(results, tmp_path):
    document = "\\documentclass{article}\\begin{document}\n" + paper_table(results) + "\\end{document}\n"
    (tmp_path / "paper.tex").write_text(document)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout[-600:]


def test_a_plot_has_each_item_in_its_place_and_real_text(results):
    drawing = ElementTree.fromstring(scatter_plot(results[0], ODD))
    texts = [each.text for each in drawing.iter(f"{SVG}text")]
    assert {ODD, "blur", "OPINION", "0"} <= set(texts)
    x, y = np.array([[float(dot.get(key)) for key in ("cx", "cy")] for dot in drawing.iter(f"{SVG}circle")]).T
    order = np.r_[0:60:2, 1:60:2]
    assert np.corrcoef(x, results[0].scores[ODD][order])[0, 1] > 0.99999
    assert np.corrcoef(y, results[0].opinions[order])[0, 1] < -0.99999


def test_one_command_takes_several_databases_and_tests_a_fusion_on_the_others(tmp_path, cli):
    manifests = []
    for name in "ab":
        (tmp_path / name).mkdir()
        manifests.append(write_ratings(tmp_path / name))
    flags = "-m", "psnr,ssim", "--resamples", 0, "--fit", "cubic", "--paper", tmp_path / "paper"
    status, out, _ = cli(
        "benchmark",
        manifests[0],
        tmp_path / "a",
        manifests[1],
        *flags,
        "--fuse",
        tmp_path / "f.json",
        "--format",
        "json",
    )
    found = json.loads(out)["databases"]
    assert status == 0
    assert [(each["title"], list(each["statistics"])) for each in found] == [
        (f"{name}/ratings.csv", ["psnr", "ssim", "fusion"]) for name in "ab"
    ]
    assert sorted(path.suffix for path in (tmp_path / "paper").iterdir()) == [".md", *[".svg"] * 6, ".tex"]
    assert "b/ratings.csv PLCC" in cli("benchmark", *manifests, *flags, "--format", "markdown")[1]
    assert cli("benchmark", *manifests, *flags, "--format", "csv")[1].splitlines()[0].endswith(",database")
    assert cli("benchmark", *manifests, "--report", tmp_path / "page.html")[0] == 2
