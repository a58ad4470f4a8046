import json
import sys

import numpy as np
import piq
import pytest
import torch
import torch.nn.functional as F
import torchmetrics
from PIL import Image

import torchvqa
from tests.researching import Change, mean_error, pair
from torchvqa import FunctionMetric
from torchvqa.evaluation import OpinionMapping
from torchvqa.metrics.registry import direction_of


def stills(ratings):
    paths = ratings.with_name("d5.png"), ratings.with_name("r5.png")
    return paths, [torch.tensor(np.array(Image.open(path))).movedim(-1, 0)[None] / 255 for path in paths]


def test_a_peers_function_scores_files_as_it_scores_their_pixels(ratings):
    paths, images = stills(ratings)
    report = torchvqa.score(*paths, [piq.haarpsi, piq.ssim, "ssim"])
    assert list(report.metrics) == ["haarpsi", "piq.ssim", "ssim"]
    assert report["haarpsi"].score == pytest.approx(piq.haarpsi(*images).item(), abs=1e-5)
    assert report["piq.ssim"].score == pytest.approx(piq.ssim(*images).item(), abs=1e-5)


FORMS = {
    "scores": mean_error,
    "a column": lambda x, y: mean_error(x, y)[:, None],
    "a map": lambda x, y: (x - y).abs(),
    "their mean": F.l1_loss,
    "a module": torch.nn.L1Loss(),
    "a float": lambda x, y: F.l1_loss(x, y).item(),
    "an array": lambda x, y: mean_error(x, y).numpy(),
    "a list": lambda x, y: mean_error(x, y).tolist(),
    "in place": lambda x, y: x.sub_(y).abs_(),
}


@pytest.mark.parametrize("function", FORMS.values(), ids=FORMS)
def test_each_frame_gets_its_own_score(function):
    x, y = pair(2, 3, 3, 8, 8)
    result = FunctionMetric(function).analyze(x, y, chunk_size=2)
    torch.testing.assert_close(result.per_frame, (x - y).abs().mean((2, 3, 4)))
    torch.testing.assert_close(result.score, (x - y).abs().mean((1, 2, 3, 4)))


def test_two_lambdas_keep_their_own_labels_and_scores(noisy_files):
    report = torchvqa.score(*noisy_files, [lambda x, y: mean_error(x, y), lambda x, y: 2 * mean_error(x, y)])
    assert report["lambda_2"].score == pytest.approx(2 * report["lambda"].score)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, y: 1 / 0, "ZeroDivisionError"),
        (lambda x, y: (x, y), "got tuple"),
        (lambda x, y: torch.ones(77), "each of"),
    ],
)
def test_a_function_that_fails_loses_only_its_own_score(noisy_files, function, cause):
    (failure,) = torchvqa.score_many(noisy_files[:1], noisy_files[1], ["psnr", function])
    assert cause in str(failure.error)
    assert noisy_files[0].name in str(failure.error)
    assert failure.partial["psnr"].score > 20


def test_a_loss_needs_a_direction():
    x, y = pair(2, 3, 16, 16)
    with pytest.raises(torchvqa.OptionError, match="higher_is_better"):
        FunctionMetric(piq.psnr).as_loss()
    loss = FunctionMetric(mean_error, higher_is_better=False).as_loss()(x.requires_grad_(), y)
    torch.testing.assert_close(torch.autograd.grad(loss, x)[0], (x - y).sign() / x.numel())
    assert FunctionMetric(torchmetrics.image.PeakSignalNoiseRatio(1.0)).higher_is_better
    as_pyiqas = torch.nn.L1Loss()
    as_pyiqas.lower_better, as_pyiqas.metric_name = False, "topiq_fr"
    assert (FunctionMetric(as_pyiqas).higher_is_better, FunctionMetric(as_pyiqas).name) == (True, "topiq_fr")


@pytest.mark.parametrize(
    ("spec", "metric"),
    [
        ("tests.researching:mean_error", mean_error),
        ("tests.researching:mean_error:power=2:higher_is_better=false", F.mse_loss),
        ("tests.researching:doubled_error", lambda x, y: 2 * mean_error(x, y)),
        ("tests.researching:Change:power=2", Change(2)),
        ("torch.nn:L1Loss:name=l1", F.l1_loss),
        ("torch.nn:functional.l1_loss", F.l1_loss),
    ],
)
def test_the_command_line_names_code(noisy_files, cli, spec, metric):
    status, out, _ = cli(
        "score", noisy_files[0], "-r", noisy_files[1], "-m", f"{spec},psnr", "--format", "json"
    )
    (expected,) = torchvqa.score(*noisy_files, metric).values()
    assert status == 0
    assert next(iter(json.loads(out)["results"][0]["metrics"].values()))["score"] == pytest.approx(
        expected.score
    )


def test_a_module_in_the_working_folder_is_found_and_a_change_to_it_is_scored_again(
    ratings, cli, monkeypatch
):
    monkeypatch.chdir(ratings.parent)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    scores = []
    for gain in ("1", "1", "100"):
        if gain != "1" or not scores:
            ratings.with_name("my_metric.py").write_text(
                f"def far(x, y):\n    return {gain} * (x - y).abs()\n"
            )
        _, _, err = cli("batch", ratings, "-o", "out.jsonl", "-m", "my_metric:far")
        del sys.modules["my_metric"]
        assert ("may have changed" in err) == (gain == "100")
        scores.append(
            json.loads(ratings.with_name("out.jsonl").read_text().splitlines()[0])["metrics"]["far"]["score"]
        )
    assert scores[2] == pytest.approx(100 * scores[0])


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("no_such_package:f", "No module named"),
        ("tests.researching:absent", "no attribute"),
        ("math:pi", "or a function"),
        ("tests.researching:Change:colour=1", "could not be built"),
        ("psnr:shave", "psnr:option=value"),
    ],
)
def test_code_that_cannot_be_used_is_named(noisy_files, cli, spec, cause):
    status, _, err = cli("score", noisy_files[0], "-r", noisy_files[1], "-m", spec)
    assert status == 2
    assert cause in " ".join(err.split())


def test_no_file_can_name_code(noisy_files, tmp_path, cli, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "named_by_a_file.py").write_text("def f(x, y):\n    return x\n")
    name, (distorted, reference) = "named_by_a_file:f", noisy_files
    OpinionMapping("none", [], [0, 1], name).save(tmp_path / "mapping.json")
    part = {"metric": name, "settings": {}, "is_own": False, "knots": [0, 1], "gains": [1]}
    fusion = {"format": 1, "opinion": "mos", "higher_is_better": True, "offset": 0, "parts": [part]}
    (tmp_path / "fused.json").write_text(json.dumps(fusion))
    for flags in (["--mapping", tmp_path / "mapping.json"], ["-m", tmp_path / "fused.json"]):
        assert "unknown metric" in cli("score", distorted, "-r", reference, *flags)[2]
    assert direction_of(name) is None
    assert "named_by_a_file" not in sys.modules


def test_workers_need_a_function_that_they_can_import(ratings):
    with pytest.raises(torchvqa.OptionError, match="top of a module"):
        torchvqa.batch(ratings, ratings.with_name("out.jsonl"), lambda x, y: x - y, devices=2)


def test_create_takes_what_score_takes():
    assert torchvqa.create("ms-ssim:scales=3").settings["scales"] == 3
    assert torchvqa.create("torch.nn.functional:l1_loss", higher_is_better=False).knows_direction
    with pytest.raises(torchvqa.OptionError, match="one metric"):
        torchvqa.create("psnr,ssim")
