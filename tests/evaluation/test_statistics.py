import json

import numpy as np
import pytest
import scipy.stats
import torch

import torchvqa
from torchvqa.evaluation import OpinionMapping, evaluate, f_test, fit_mapping
from torchvqa.evaluation.mapping import KINDS


def sample():
    random = np.random.default_rng(0)
    x = random.uniform(20, 45, 60)
    return x, 5 / (1 + np.exp(-0.3 * (x - 31))) + random.normal(0, 0.1, 60)


def test_the_published_csiq_figures(data, cli):
    figures = json.loads(
        cli("evaluate", data / "statistics/csiq_video.csv", "--format", "json", "--resamples", 0)[1]
    )
    expected = {"vqm": [0.77009, 0.56943, 0.75498, 10.9037], "vmaf": [-0.61509, -0.43375, 0.62424, 12.9904]}
    assert list(figures["statistics"]) == list(expected)
    for name, found in figures["statistics"].items():
        assert [found[key] for key in ("srocc", "krocc", "plcc", "rmse")] == pytest.approx(
            expected[name], abs=1e-3
        )


def test_the_f_test_gives_ninassis_table():
    psnr, vssim, vqm, vqa = 0.982, 0.773, 0.597, 0.519
    pairs = [(psnr, vssim), (psnr, vqm), (psnr, vqa), (vssim, vqm), (vssim, vqa), (vqm, vqa)]
    expected = [0.09690, 0.00066, 0.00002, 0.07259, 0.00610, 0.33157]
    assert [f_test(*pair, 50) for pair in pairs] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "none"])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (-1e-6, 1), (1e7, -3e9)])
def test_a_fit_converges_at_any_scale_and_survives_saving(kind, scale, shift, tmp_path):
    x, y = sample()
    fit_mapping(scale * x + shift, y, kind).save(tmp_path / "m.json")
    mapping, scores = (
        OpinionMapping.load(tmp_path / "m.json"),
        torch.tensor(scale * x + shift, requires_grad=True),
    )
    assert np.std(mapping(scores).detach().numpy() - y) < (0.25 if kind == "cubic" else 0.13)
    assert (torch.autograd.grad(mapping(scores).sum(), scores)[0] * scale).median() > 0


def test_the_cubic_is_monotonic_where_the_data_is_not():
    x = np.linspace(0, 1, 30)
    assert (
        np.diff(fit_mapping(x, x + np.sin(7 * x) / 2, "cubic").predict(np.linspace(-1, 2, 99))).min() > -1e-6
    )


def test_figures_by_distortion_intervals_and_folds():
    (x, y), contents, kinds = sample(), list("abcdef") * 10, ["odd"] * 30 + ["even"] * 30
    settings = {"deviations": [0.05] * 60, "contents": contents, "distortions": kinds, "resamples": 50}
    result = evaluate({"m": x}, y, **settings)
    figures, errors = result.statistics["m"], result.mappings["m"].predict(x) - y
    assert figures == evaluate({"m": x}, y, **settings).statistics["m"]
    assert figures["outlier_ratio"] == np.mean(abs(errors) > 0.1)
    assert figures["by_distortion"]["odd"]["srocc"] == pytest.approx(
        scipy.stats.spearmanr(x[:30], y[:30]).statistic
    )
    assert figures["intervals"]["srocc"][0] < figures["srocc"] < figures["intervals"]["srocc"][1]
    assert figures["cross_validated"]["folds"] == 6
    assert figures["cross_validated"]["rmse"] > figures["rmse"]


def test_what_cannot_be_judged_is_said():
    x, y = sample()
    result = evaluate({"holed": np.append(x[1:], np.nan), "flat": 0 * x}, y, resamples=0)
    assert result.statistics["holed"]["n"] == 59
    assert "left out 1" in result.notes[-1]
    assert result.errors == ["flat: the scores are constant, so no correlation is defined"]
    with pytest.raises(torchvqa.InputError, match="too few"):
        evaluate({"m": x[:3]}, y[:3])


def test_tables_read_however_they_were_saved(cli, tmp_path):
    rows = [f"clip{index},{y:.3f},{1000 * x:.2f}" for index, (x, y) in enumerate(zip(*sample(), strict=True))]
    clean = "\n".join(["name,mos,m", *rows])
    german = "Studie\n\n" + clean.upper().replace(",", ";").replace(".", ",") + "\nMittelwert;3,1;30000\n"
    outputs = []
    for data in (clean.encode(), german.encode("utf-16")):
        (tmp_path / "t.csv").write_bytes(data)
        outputs.append(cli("evaluate", tmp_path / "t.csv", "--resamples", 0)[:2])
    assert outputs[0] == outputs[1] != (1, "")
    (tmp_path / "t.csv").write_text(clean.replace("clip3,", "clip3,x"))
    assert "line 5" in cli("evaluate", tmp_path / "t.csv")[2]
