"""What a metric declares of itself, and metrics from other packages."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchvqa

PLUGIN = """
import torchvqa

class Peak(torchvqa.Metric):
    higher_is_better, is_per_frame, citation = False, True, "The tests"
    map_scales, table_details = (torchvqa.MapScale("gap", 0.25),), ("largest",)

    def measure(self, distorted, reference, state):
        gap = (distorted.luma - reference.luma).abs()
        return torchvqa.Measures({"peak": gap.amax((2, 3))}, {"gap": gap, "undeclared": gap})

    def pool(self, values):
        return torchvqa.Result(values["peak"].mean(1), values["peak"], {"largest": values["peak"].amax(1)})

    def libvmaf_series(self, scores, details, bit_depth):
        return {"integer_peak": [score * 255 for score in scores]}
"""
POINTS = "Peak = plugged:Peak\npsnr = plugged:Peak\n"
POINTS += "gone = absent:Metric\nother = builtins:object\nconstant = math:pi"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (info := tmp_path / "plugged-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugged\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[torchvqa.metrics]\n{POINTS}\n")
    (tmp_path / "plugged.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)


def test_another_packages_metric_reaches_every_output(installed, cli, ladder, tmp_path):
    files = ladder / "crf44.mp4", ladder / "source.y4m"
    x, y = (torchvqa.read_video(name).y.float() for name in files)
    expected, command = (
        (x - y).abs().amax((2, 3))[0].tolist(),
        ("score", files[0], "-r", files[1], "-m", "peak"),
    )
    header, row = cli(*command, "--report", tmp_path / "page.html")[1].splitlines()
    assert header.split()[2:] == ["peak", "largest"]
    assert float(row.split()[-1]) == pytest.approx(max(expected) / 255, abs=1e-4)
    assert all(f"peak: {name}" in (tmp_path / "page.html").read_text() for name in ("gap", "undeclared"))
    log = json.loads(cli(*command, "--format", "libvmaf")[1])
    assert [frame["metrics"]["integer_peak"] for frame in log["frames"]] == pytest.approx(expected, abs=1e-3)
    assert "The tests" in cli("metrics", "peak")[1]


@pytest.mark.parametrize("name", ["gone", "other", "constant"])
def test_a_broken_entry_point_spoils_only_its_own_name(installed, cli, name):
    status, out, err = cli("metrics")
    assert (status, "\npeak " in out, f"warning: {name}: " in err) == (0, True, True)
    with pytest.raises(torchvqa.OptionError, match=name):
        torchvqa.create(name)
    assert isinstance(torchvqa.create("psnr"), torchvqa.PSNR)


def test_a_metric_imports_no_other_and_no_kernel_compiler():
    code = "import sys, torchvqa; torchvqa.create('psnr'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"torchvqa.metrics.vmaf", "torchvqa.stages.gbvs", "numba", "triton"} & set(loaded.split())


@pytest.mark.parametrize("name", torchvqa.list_metrics())
def test_the_manual_has_its_citation(name):
    metric = torchvqa.create(name)
    assert getattr(torchvqa, type(metric).__name__).name == name
    references = (Path(__file__).parents[2] / "docs/references.md").read_text()
    assert f"### {metric.citation}\n" in references if metric.citation else f"`{name}`" in references


def test_a_scale_runs_from_black_at_its_best_to_the_brightest():
    for scale, values in (
        (torchvqa.MapScale("error", 2.0), [0, 2, 9]),
        (torchvqa.MapScale("similarity", -0.5, 1.0), [1, 0.5, 0]),
        (torchvqa.MapScale("squares", 3.0, is_squared=True), [0, 9, 10]),
        (torchvqa.MapScale("weights", None), [0, 7, 7]),
    ):
        red = scale.colours(torch.tensor([values]))[0, 0]
        assert red.tolist() == [0, 1, 1], scale
