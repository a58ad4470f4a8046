import numpy as np
import pytest
import torch

import torchvqa
from tests.metrics import WITH_CAMBI

SMALL = {
    "ms-ssim": {"scales": 2},
    "pu-ms-ssim": {"scales": 2},
    "dists": {"shorter_side": 8},
    "cnn-iqm": {"input_size": 96},
    "cnn-vqm": {"input_size": 96, "map_size": 12},
}


def clips():
    reference = torch.rand(1, 5, 3, 48, 48)
    return reference + torch.randn_like(reference) * torch.rand(1, 5, 1, 1, 1) * 0.2, reference


@pytest.mark.parametrize("name", torchvqa.list_metrics())
def test_every_metric_takes_vmafs_poolings(name, create):
    x, y = clips()
    if name in WITH_CAMBI:
        x, y = (each[..., :32, :].repeat_interleave(5, -1).repeat_interleave(5, -2) / 8 for each in (x, y))
    x = torch.lerp(y, x, 0.1) if name == "ssimulacra2" else x  # a harmonic mean needs scores above −1
    y = y if name != "wmber" else torch.rand(1, 5, 3, 3)
    usual = create(name, **SMALL.get(name, {}))
    frames = usual.analyze(x, y).per_frame[0].double().numpy()
    percent = "frame_percent" if name in ("mc-ssim", "tube-vqa") else "percent"
    for settings, expected in [
        ({"pooling": "mean"}, frames.mean()),
        ({"pooling": "min"}, frames.min()),
        ({"pooling": "max"}, frames.max()),
        ({"pooling": "harmonic"}, 1 / np.mean(1 / (frames + 1)) - 1),
        ({"pooling": "percentile"}, np.percentile(frames, 5 if usual.higher_is_better else 95)),
        ({"pooling": "percentile", percent: 30}, np.percentile(frames, 30)),
    ]:
        metric = create(name, **SMALL.get(name, {}), **settings)
        assert metric(x, y).item() == pytest.approx(expected, rel=1e-5)
        assert torchvqa.create(name, **metric.settings).settings == metric.settings
    with pytest.raises(torchvqa.OptionError, match=f"{percent} is for pooling='percentile'"):
        torchvqa.create(name, **{percent: 30})


def test_a_loss_and_a_mask_follow_the_pooling():
    x, y = clips()
    metric = torchvqa.SSIM(pooling="min")
    frames = metric.analyze(x, y).per_frame[0]
    (gradient,) = torch.autograd.grad(metric.as_loss()(x.requires_grad_(), y), x)
    assert gradient.flatten(2).any(2)[0].tolist() == (frames == frames.min()).tolist()
    mask = (frames != frames.min()).float().view(1, 5, 1, 1)
    assert metric(x, y, mask=mask).item() == pytest.approx(frames.sort().values[1].item(), abs=1e-6)
