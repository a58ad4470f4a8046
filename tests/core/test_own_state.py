"""What a metric carries between chunks, and the mode that it is scored in."""

import re

import pytest
import torch

import torchvqa
from tests.researching import Change, Learned, pair
from torchvqa.metrics import registry


def first_score(files, metrics):
    return next(iter(torchvqa.score(*files, metrics, chunk_size=2).metrics.values())).score


@pytest.mark.parametrize("wrapped", [lambda metric: metric, torchvqa.PUMetric], ids=["alone", "in PU21"])
def test_two_settings_of_a_metric_keep_their_own_past(noisy_files, wrapped):
    alone = first_score(noisy_files, [wrapped(Change(1))])
    assert first_score(noisy_files, [wrapped(Change(1)), wrapped(Change(2))]) == alone


@pytest.mark.parametrize("key", ["error", "flicker luma", (("motion", False), 1)])
def test_a_users_key_does_not_change_a_built_in_metric(noisy_files, key):
    assert first_score(noisy_files, ["flicker", Change(key=key)]) == first_score(noisy_files, ["flicker"])


def test_a_users_shared_value_does_not_replace_the_planes():
    class Sharing(Learned):
        def measure(self, distorted, reference, state):
            distorted.shared("luma", lambda: None), distorted.shared("tensor", lambda: None)
            return super().measure(distorted, reference, state)

    inputs = pair(1, 3, 8, 8)
    assert Sharing()(*inputs) == Learned()(*inputs)


def test_recomputing_does_not_change_a_sum_of_temporal_terms():
    inputs, terms = pair(1, 6, 1, 32, 32), [(Change(1), 1), (Change(2), 1)]
    inputs[0].requires_grad_()
    plain, recomputed = (torchvqa.WeightedLoss(terms, recompute=each)(*inputs) for each in (False, True))
    assert recomputed.item() == pytest.approx(plain.item(), rel=1e-5)


def test_files_are_scored_in_evaluation_mode_and_each_module_gets_its_mode_back(noisy_files):
    metric = Learned(dropout=0.5)
    metric.frozen = torch.nn.BatchNorm2d(1).eval()
    assert first_score(noisy_files, metric) == first_score(noisy_files, Learned())
    assert [module.training for module in metric.modules()] == [True, True, False]
    with pytest.raises(torchvqa.MediaError):
        torchvqa.score("absent.y4m", noisy_files[1], metric)
    assert metric.dropout.training


@pytest.mark.parametrize("name", ["flicker", "own-change"])
def test_the_report_shows_a_metrics_map(noisy_files, tmp_path, cli, monkeypatch, name):
    monkeypatch.setitem(registry._FACTORIES, "own-change", Change)
    page = tmp_path / "report.html"
    assert cli("score", noisy_files[0], "-r", noisy_files[1], "-m", name, "--report", page)[0] == 0
    assert any(name in caption for caption in re.findall("<figcaption>(.*?)<", page.read_text()))


def test_pu_metric_keeps_its_metrics_need_for_small_chunks():
    metric = Learned()
    metric.fills_memory = True
    assert torchvqa.PUMetric(metric).fills_memory
