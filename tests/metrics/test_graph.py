import numpy as np
import pytest
import scipy.stats
import torch

import torchvqa
from torchvqa import MetricGraph, stages
from torchvqa.metrics import registry


def absolute_error(distorted, reference):
    return (distorted - reference).abs()


def test_poolings_equal_numpy_and_scipy():
    values, weights = torch.rand(2, 40, dtype=torch.float64) + 0.1
    v, w = values.numpy(), weights.numpy()
    assert stages.WeightedMean()(values, weights).item() == pytest.approx(np.average(v, weights=w))
    assert stages.WeightedMean()(values, 0 * weights).item() == pytest.approx(v.mean())
    assert stages.Minkowski(3)(values, weights).item() == pytest.approx(scipy.stats.pmean(v, 3, weights=w))
    assert stages.HarmonicMean()(values).item() == pytest.approx(scipy.stats.hmean(v))
    assert stages.Percentile(12)(values).item() == pytest.approx(np.percentile(v, 12))
    half = (torch.arange(40) < 20).double()
    assert stages.WorstPercentile(25)(values, half).item() == pytest.approx(np.sort(v[:20])[:5].mean())


def test_a_function_under_a_fixed_mask():
    x, y = torch.rand(2, 2, 3, 3, 16, 16)
    mask = torch.zeros(16, 16)
    mask[4:9] = 1
    expected = (x - y).abs()[..., 4:9, :].mean((1, 2, 3, 4))
    torch.testing.assert_close(MetricGraph(absolute_error, weights=mask)(x, y), expected)


def test_the_worst_end_follows_the_map():
    x, y = torch.rand(2, 1, 1, 1, 10, 10)
    graph = MetricGraph(absolute_error, spatial=stages.WorstPercentile(1))
    assert not graph.higher_is_better
    assert graph(x, y) == (x - y).abs().max()


def test_a_registered_graph_streams_files(ladder, monkeypatch):
    monkeypatch.setattr(registry, "_FACTORIES", dict(registry._FACTORIES))
    torchvqa.register("ssim-tubes", lambda: MetricGraph(stages.SSIMMap(), tubes=stages.Tubes()))
    files = ladder / "crf32.mp4", ladder / "source.y4m"
    expected = torchvqa.create("ssim-tubes")(*map(torchvqa.read_video, files)).item()
    assert torchvqa.score(*files, "ssim-tubes")["ssim-tubes"].score == pytest.approx(expected, rel=1e-5)


def test_bad_wiring_is_named():
    with pytest.raises(torchvqa.OptionError, match="distortion must be a stage"):
        MetricGraph(stages.SSIMMap)
    with pytest.raises(torchvqa.InputError, match="the map must be"):
        MetricGraph(torch.nn.functional.l1_loss)(*torch.rand(2, 1, 1, 8, 8))
    with pytest.raises(torchvqa.OptionError, match="did you mean 'duration'"):
        torchvqa.create("tube-vqa", durration=1)
