"""A researcher's own metric in `benchmark` and `evaluate`."""

import json

import pytest
import torch

import torchvqa
from tests.researching import Learned, mean_error
from torchvqa import stages
from torchvqa.evaluation import benchmark, load_database
from torchvqa.scoring.identity import code_digest

QUICK = {"resamples": 0, "mapping": "cubic"}


def scores_of(ratings, metric, **settings):
    (scores,) = benchmark(load_database(ratings), metric, **QUICK, **settings).scores.values()
    return scores


@pytest.mark.parametrize("results", [None, "results.jsonl"])
def test_a_metric_is_scored_again_after_it_was_trained(ratings, results):
    metric, results = Learned(), results and ratings.with_name(results)
    before = scores_of(ratings, metric, results=results)
    with torch.no_grad():
        metric.gain.mul_(2)
    assert scores_of(ratings, metric, results=results) == pytest.approx(2 * before)


def test_one_function_does_not_get_the_scores_of_another(ratings):
    first = scores_of(ratings, torchvqa.MetricGraph(lambda x, y: (x - y).abs()))
    assert (scores_of(ratings, torchvqa.MetricGraph(lambda x, y: (x - y).square())) < first).all()


def test_nor_one_graph_of_our_stages_those_of_another(ratings):
    graphs = [torchvqa.MetricGraph(stages.SSIMMap(channels=each)) for each in ("luma", "rgb")]
    first, second = (scores_of(ratings, graph, results=ratings.with_name("kept.jsonl")) for graph in graphs)
    assert (first != second).all()


def test_the_cache_trusts_no_function_that_looks_unchanged(ratings, monkeypatch):
    def reads_the_environment(x, y):
        import os

        return float(os.getenv("GAIN")) * mean_error(x, y)

    monkeypatch.setenv("GAIN", "1")
    before = scores_of(ratings, reads_the_environment)
    monkeypatch.setenv("GAIN", "3")
    assert scores_of(ratings, reads_the_environment) == pytest.approx(3 * before)


def test_a_changed_file_in_a_folder_of_weights_is_another_cache(ratings, tmp_path):
    from torchvqa.evaluation.benchmark import _cached_results

    (file := tmp_path / "alexnet.safetensors").write_bytes(b"one")
    arguments = load_database(ratings), {"cnn-iqm": torchvqa.CNNIQM(weights=tmp_path)}, {}
    before = _cached_results(*arguments)
    assert _cached_results(*arguments) == before
    file.write_bytes(b"another")
    assert _cached_results(*arguments) != before


def test_built_in_metrics_are_known_by_their_settings():
    assert [name for name in torchvqa.list_metrics() if code_digest(torchvqa.create(name))] == []


def test_a_functions_direction_comes_from_the_opinions_with_a_note(ratings):
    wrong = torchvqa.FunctionMetric(mean_error, higher_is_better=True, name="wrong")
    result = benchmark(load_database(ratings), [mean_error, wrong], **QUICK)
    assert result.statistics["mean_error"]["srocc"] > 0.9 > -0.9 > result.statistics["wrong"]["srocc"]
    assert [note.code for note in result.notes if "lower ones" in note] == ["direction-assumed"]


def test_benchmark_advises_only_options_that_it_has(ratings, cli):
    arguments = "benchmark", ratings, "--results", ratings.with_name("results.jsonl"), "--resamples", "0"
    assert [cli(*arguments, "-m", metrics)[0] for metrics in ("psnr", "psnr,ssim")] == [0, 0]
    status, _, err = cli(*arguments, "-m", "ssim:window_size=7")
    assert status == 2
    assert "give --results another name" in " ".join(err.split())
    assert cli(*arguments, "-m", "ssim:window_size=7", "--overwrite")[0] == 0


def test_evaluate_reads_the_results_of_batch(ratings, cli):
    results, flags = (
        ratings.with_name("results.jsonl"),
        ("--resamples", "0", "--fit", "cubic", "--format", "json"),
    )
    assert cli("batch", ratings, "-o", results, "-m", "psnr,ssim")[0] == 0
    found, expected = (
        json.loads(cli(*command, *flags)[1])["statistics"]
        for command in (["evaluate", results], ["benchmark", ratings, "-m", "psnr,ssim"])
    )
    assert list(found) == ["psnr", "ssim"]
    for key in ("srocc", "plcc", "outlier_ratio", "auc_different_similar"):
        assert found["ssim"][key] == pytest.approx(expected["ssim"][key])


def test_evaluate_says_what_a_batch_without_opinions_lacks(noisy_files, tmp_path, cli):
    (tmp_path / "pairs.csv").write_text("distorted,reference\ndistorted.y4m,reference.y4m\n")
    torchvqa.batch(tmp_path / "pairs.csv", tmp_path / "results.jsonl", "psnr")
    status, _, err = cli("evaluate", tmp_path / "results.jsonl")
    assert status == 1
    assert "manifest needs a column named mos or dmos" in " ".join(err.split())
