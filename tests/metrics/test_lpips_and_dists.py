import json

import pytest
import torch
import torch.nn.functional as F
from PIL import Image

import torchvqa
from tests.footage import footage
from tests.metrics import needs_weights
from tests.oracles.networks import authors, trained_vgg
from torchvqa.assets.weights import find_weights

FORMS = [("lpips", "alexnet"), ("lpips", "vgg16"), ("dists", "vgg16")]


def pair(height=51, width=70):
    """Two compressed frames, a noisy one and a black one."""
    x, y = (
        footage(name, 4).to_rgb()[0, ..., :height, :width].clamp(0, 1)
        for name in ("carphone_distorted", "carphone_pristine")
    )
    x[2], x[3] = (y[2] + 0.05 * torch.randn_like(y[2])).clamp(0, 1), 0
    return x, y


def compare(name, backbone, weights, x, y):
    metric = torchvqa.create(name, weights=weights, **({"backbone": backbone} if name == "lpips" else {}))
    oracle = authors(name, backbone, weights)
    torch.testing.assert_close(metric(x.requires_grad_(), y), oracle(x, y), atol=1e-5, rtol=0)
    # On flat ground a max pooling has ties, and rounding decides where their gradient goes.
    x, y = x[:2] + 1e-3 * torch.randn_like(x[:2]), y[:2]
    ours, theirs = (torch.autograd.grad(each(x, y).sum(), x)[0] for each in (metric, oracle))
    assert (ours - theirs).norm() < 1e-2 * theirs.norm()
    assert metric(y[:1], y[:1]) == 0


@pytest.mark.parametrize(("name", "backbone"), FORMS)
def test_scores_and_gradients_are_the_authors(name, backbone, vgg):
    needs_weights(name)
    compare(name, backbone, vgg if backbone == "vgg16" else find_weights(backbone), *pair())


@pytest.mark.slow
@pytest.mark.network
@pytest.mark.parametrize("name", ["lpips", "dists"])
def test_they_are_on_the_trained_vgg_too(name):
    try:
        weights = trained_vgg()
    except OSError:
        pytest.skip("VGG-16 is not in TORCHVQA_WEIGHTS, and could not be downloaded")
    compare(name, "vgg16", weights, *pair(144, 176))


def test_image_files_get_the_authors_score(tmp_path, cli):
    needs_weights("lpips")
    x, y = ((255 * each[:1]).round() for each in pair())
    for name, image in (("x", x), ("y", y)):
        Image.fromarray(image[0].byte().permute(1, 2, 0).numpy()).save(tmp_path / f"{name}.png")
    _, out, _ = cli("score", tmp_path / "x.png", "-r", tmp_path / "y.png", "-m", "lpips", "--format", "json")
    expected = authors("lpips", "alexnet", find_weights("alexnet"))(x / 255, y / 255).item()
    assert json.loads(out)["results"][0]["metrics"]["lpips"]["score"] == pytest.approx(expected, abs=1e-5)


def test_the_shorter_side_shrinks_frames_and_never_enlarges_them(vgg):
    x, y = (each[:1] for each in pair(48, 72))
    small = [F.interpolate(each, (24, 36), mode="bicubic", antialias=True) for each in (x, y)]
    whole, shrinking = torchvqa.DISTS(weights=vgg), torchvqa.DISTS(weights=vgg, shorter_side=24)
    torch.testing.assert_close(shrinking(x, y), whole(*small), atol=1e-4, rtol=0)
    assert torchvqa.DISTS(weights=vgg, shorter_side=256)(*small) == whole(*small)


def test_a_folder_that_lacks_the_authors_weights_is_named(tmp_path, vgg):
    (tmp_path / "vgg16.safetensors").symlink_to(vgg)
    with pytest.raises(torchvqa.WeightsError, match=r"no such weights; dists is dists\.pt"):
        torchvqa.DISTS(weights=tmp_path)(*pair(16, 16))


def test_dists_shrinks_frames_as_its_authors_script_does(vgg):
    from DISTS_pytorch.DISTS_pt import prepare_image

    codes = (footage("bikes", 1, 40).to_rgb()[0, 0, :, :, :333].clamp(0, 1) * 255).round().byte()
    codes = codes.repeat_interleave(2, 1)
    expected = prepare_image(Image.fromarray(codes.movedim(0, -1).numpy()), resize=True)
    metric = torchvqa.DISTS(weights=vgg, resize="authors")
    found = metric.features.seen(torchvqa.Clip(codes[None]))[0]
    assert found.shape == expected.shape == (1, 3, 418, 256)
    assert ((found - expected).abs() > 1e-6).float().mean() < 0.01  # where a value is half way between codes
    assert (found - expected).abs().max() < 1.01 / 255
    x, y = pair(40, 48)
    small = [metric.features.seen(torchvqa.Clip(each))[:, 0] for each in (x, y)]
    assert torch.equal(small[0], x)
    metric = torchvqa.DISTS(weights=vgg, resize="authors", shorter_side=20)
    small = [metric.features.seen(torchvqa.Clip(each))[:, 0] for each in (x, y)]
    torch.testing.assert_close(metric(x, y), torchvqa.DISTS(weights=vgg)(*small))
