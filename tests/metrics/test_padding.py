import pytest
import torch
import torch.nn.functional as F

import torchvqa
from tests.footage import footage
from tests.researching import pair


def zero_padded_map(x, y):
    """Equation 13 of the paper, by convolutions that pad with zeros."""
    bell = torch.exp(-(torch.arange(-5, 6, dtype=torch.float64) ** 2) / 4.5)
    window = (bell.outer(bell) / bell.sum() ** 2).expand(x.shape[1], 1, -1, -1)
    mx, my, xx, yy, xy = (
        F.conv2d(each, window, padding=5, groups=x.shape[1]) for each in (x, y, x * x, y * y, x * y)
    )
    light = (2 * mx * my + 1e-4) / (mx**2 + my**2 + 1e-4)
    return light * (2 * (xy - mx * my) + 9e-4) / (xx - mx**2 + yy - my**2 + 9e-4)


def carphone():
    return [footage(name, 2).to_rgb()[0] for name in ("carphone_distorted", "carphone_pristine")]


@pytest.mark.parametrize("images", [carphone, lambda: pair(2, 3, 40, 70), lambda: pair(1, 1, 7, 9)])
def test_same_padding_equals_the_formula(either_way, images):
    x, y = images()
    exact = x.double().requires_grad_()
    expected = zero_padded_map(exact, y.double()).mean((1, 2, 3))
    found = torchvqa.SSIM(padding="same")(x.requires_grad_(), y)
    torch.testing.assert_close(found.double(), expected, atol=1e-6, rtol=0)
    (gradient,), (truth,) = (torch.autograd.grad(a.sum(), b) for a, b in ((found, x), (expected, exact)))
    torch.testing.assert_close(gradient.double(), truth, atol=1e-6, rtol=0)
    assert (gradient - truth).norm() < 1e-4 * truth.norm()


def test_its_map_and_its_mask_have_the_frames_size():
    (x, y), mask = pair(1, 1, 20, 30), torch.rand(20, 30)
    expected, metric = zero_padded_map(x.double(), y.double()).float(), torchvqa.SSIM(padding="same")
    torch.testing.assert_close(metric.analyze(x, y).maps["ssim"], expected)
    torch.testing.assert_close(metric(x, y, mask=mask)[0], (expected * mask).sum() / mask.sum())


def test_both_paddings_in_one_pass_keep_their_scores(noisy_files):
    specs = ["ssim", "ssim:padding=same"]
    together = [each.score for each in torchvqa.score(*noisy_files, specs).values()]
    assert together == [torchvqa.score(*noisy_files, spec)["ssim"].score for spec in specs]
    assert together[0] != together[1]


@pytest.mark.parametrize("options", [{"window_size": 8}, {"convention": "ffmpeg"}])
def test_what_cannot_be_padded_is_refused(options):
    with pytest.raises(torchvqa.OptionError, match="padding"):
        torchvqa.SSIM(padding="same", **options)
