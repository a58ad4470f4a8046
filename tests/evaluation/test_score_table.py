"""Nothing that `evaluate` is given goes missing without a word."""

import csv
import json

import numpy as np
import pytest
import torch
from scipy import stats

from torchvqa.evaluation import OpinionMapping, bd_rate, evaluate, fit_mapping

SCORES = [1 + at / 3 + at % 2 / 2 for at in range(12)]


@pytest.fixture
def judged(tmp_path, cli):
    def run(header, row, *more):
        with (tmp_path / "scores.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *[row(at, score) for at, score in enumerate(SCORES)]])
        flags = "--resamples", 0, "--fit", "none", "--format", "json"
        status, out, err = cli("evaluate", tmp_path / "scores.csv", *flags, *more)
        return status, json.loads(out)["statistics"] if out else {}, " ".join(err.split())

    return run


def test_with_no_fit_the_scores_stand_as_they_are(judged, tmp_path):
    _, found, err = judged(["mos", "up", "down"], lambda at, s: [at, s, -s], "--save-mappings", tmp_path)
    assert found["up"]["plcc"] == pytest.approx(stats.pearsonr(SCORES, range(12)).statistic)
    assert found["down"]["plcc"] == pytest.approx(-found["up"]["plcc"])
    assert found["up"]["rmse"] == pytest.approx(np.sqrt(np.mean((SCORES - np.arange(12)) ** 2)))
    assert "on the opinions' scale" in err
    assert OpinionMapping.load(tmp_path / "up.json").predict(2.5) == 2.5


@pytest.mark.parametrize(
    "form",
    [
        "{:.4f} dB",
        "{:.4f}dB",
        "tensor({:.4f})",
        "[{:.4f}]",
        "tensor([[{:.4f}]], device='cuda:0', grad_fn=<MeanBackward0>)",
        "np.float64({:.4f})",
        "array([{:.4f}], dtype=float32)",
    ],
)
def test_a_wrapped_number_is_read_with_a_note(judged, form):
    _, found, err = judged(["mos", "ssim", "mine"], lambda at, s: [at, s, form.format(s)])
    assert found["mine"]["rmse"] == pytest.approx(found["ssim"]["rmse"], abs=1e-4)
    assert "read 'mine' without" in err


@pytest.mark.parametrize(
    ("label", "form", "words"),
    [
        ("mine", "{:.2f} ± 0.1", "left out 'mine'"),
        ("mine", "[{:.0f},5]", "left out 'mine'"),
        ("mine", "tensor([{:.2f}, 1.0])", "left out 'mine'"),
        ("level", "{:.2f}", "took 'level' for no score"),
        ("", "{:.2f}", "column 3, which has no name"),
    ],
)
def test_a_column_that_is_left_out_is_named(judged, label, form, words):
    _, found, err = judged(["mos", "ssim", label], lambda at, s: [at, s, form.format(s)])
    assert list(found) == ["ssim"]
    assert words in err


def test_full_rows_that_start_with_a_hash_are_noted(judged):
    _, found, err = judged(["name", "mos", "ssim"], lambda at, s: [f"# {at}" if at < 2 else f"#{at}", at, s])
    assert found["ssim"]["n"] == 10
    assert "2 row(s) that start with #: line 2, line 3" in err


def test_names_that_differ_by_a_sign_are_different_metrics(judged, cli, tmp_path):
    header = ["mos", "lpips+", "lpips", "lpips*", "lpips'"]
    table = header, lambda at, s: [at, at + 1, at + 2, at + 3, at + 4]
    _, found, _ = judged(*table, "--save-mappings", tmp_path / "fitted")
    assert {name: each["rmse"] for name, each in found.items()} == dict(
        zip(header[1:], (1, 2, 3, 4), strict=True)
    )
    assert len(list((tmp_path / "fitted").iterdir())) == 4
    assert [*judged(*table, "-m", "LPIPS+")[1], *judged(*table, "-m", "lpips")[1]] == ["lpips+", "lpips"]
    assert judged(["mos", "lpips"], lambda at, s: [at, s], "-m", "lpips+")[0] != 0
    lines = [json.dumps(dict(zip(header, table[1](at, 0), strict=True))) for at in range(12)]
    (tmp_path / "scores.jsonl").write_text("\n".join(lines))
    _, out, _ = cli(
        "evaluate", tmp_path / "scores.jsonl", "--resamples", 0, "--fit", "none", "--format", "json"
    )
    assert json.loads(out)["statistics"] == found


def test_a_label_in_two_unicode_forms_is_one_group(judged):
    labels = ["flout\u00e9", "floute\u0301"]
    _, found, _ = judged(["mos", "ssim", "distortion"], lambda at, s: [at, s, labels[at % 2]])
    direct = evaluate({"ssim": SCORES}, range(12), distortions=labels * 6, resamples=0).statistics
    assert list(found["ssim"]["by_distortion"]) == list(direct["ssim"]["by_distortion"]) == labels[:1]


@pytest.mark.parametrize(
    "form",
    [
        torch.Tensor.requires_grad_,
        torch.Tensor.bfloat16,
        lambda x: [*x.requires_grad_()],
        lambda x: x[:, None],
    ],
)
def test_a_models_scores_are_taken_as_they_come(form):
    scores, rates = form(torch.arange(12.0)), torch.arange(1.0, 13)
    result = evaluate({"mine": scores}, scores, contents=torch.arange(12) // 3, mapping="cubic", resamples=0)
    assert result.statistics["mine"]["srocc"] == pytest.approx(1)
    assert result.statistics["mine"]["cross_validated"]["folds"] == 4
    assert fit_mapping(scores, range(12), "cubic").predict(3) == pytest.approx(3)
    assert bd_rate(rates, rates, (2 * rates).requires_grad_(), rates.bfloat16()) == pytest.approx(100)


@pytest.mark.parametrize("role", ["mapping", "results", "evaluate", "compare", "manifest"])
@pytest.mark.parametrize("depth", [900, 100_000])
def test_deeply_nested_json_ends_in_no_traceback(tmp_path, cli, role, depth):
    clip, deep, pairs = tmp_path / "a.y4m", tmp_path / "deep.jsonl", tmp_path / "pairs.csv"
    clip.write_bytes(b"YUV4MPEG2 W16 H16 F25:1 C420jpeg\nFRAME\n" + bytes(384))
    deep.write_text('{"format":1,"x":' + "[" * depth + "]" * depth + "}\n")
    pairs.write_text("distorted,reference\na.y4m,a.y4m\n")
    arguments = {
        "mapping": ["score", clip, "-r", clip, "--mapping", deep],
        "results": ["batch", pairs, "-o", deep],
        "manifest": ["batch", deep, "-o", tmp_path / "out.jsonl"],
    }
    status, _, err = cli(*arguments.get(role, [role, deep]), "-m", "psnr")
    assert status
    assert "deep.jsonl" in err
