import kornia
import pytest
import torch

import torchvqa
from tests.footage import footage, ten_bit
from torchvqa import InputError, OptionError, Video
from torchvqa.metrics.specs import build_metrics


@pytest.mark.parametrize(
    ("distorted", "message"),
    [
        (torch.zeros(1, 16, 16, 3), "movedim"),
        (torch.zeros(1, 3, 5, 16, 16), "transpose"),
        (torch.zeros(16, 16), "missing dimensions"),
        (torch.zeros(1, 3, 16, 17), "one shape"),
        (torch.zeros(1, 3, 16, 16, dtype=torch.int16), "data_range"),
        (torch.zeros(1, 3, 16, 16).numpy(), "from_numpy"),
    ],
)
def test_bad_frames_get_advice(distorted, message):
    with pytest.raises(ValueError, match=message):
        torchvqa.SSIM()(distorted, torch.zeros(1, 3, 16, 16))


def test_the_range_comes_from_the_type():
    x, y = torch.randint(256, (2, 2, 3, 20, 20), dtype=torch.uint8)
    expected = torchvqa.SSIM()(x / 255, y / 255)
    torch.testing.assert_close(torchvqa.SSIM()(x, y), expected)
    torch.testing.assert_close(torchvqa.SSIM(data_range=255)(x.float(), y.float()), expected)


def test_colour_conversion_agrees_with_kornia_and_inverts():
    rgb = torch.rand(2, 3, 8, 8)
    found = torch.cat(Video.from_rgb(rgb).planes, dim=1)
    torch.testing.assert_close(found, kornia.color.rgb_to_ycbcr(rgb), atol=3e-3, rtol=0)
    limited = Video.from_rgb(rgb, full_range=False, matrix="bt2020", bit_depth=10)
    torch.testing.assert_close(limited.to_rgb()[:, 0], rgb)


def test_depths_are_reconciled_with_a_note():
    result = torchvqa.PSNR().analyze(footage(), ten_bit(footage()))
    assert result.score.item() == 100
    assert "promoted the distorted video from 8 to 10 bits" in result.notes


def test_a_video_of_float_planes_trains_in_420():
    output = footage("carphone_distorted").to_float().map(torch.Tensor.requires_grad_)
    gradients = torch.autograd.grad(torchvqa.MCSSIM().as_loss()(output, footage()), output.planes)
    assert all(gradient.any() for gradient in gradients)


def test_planes_must_fit():
    with pytest.raises(InputError, match="chroma must have"):
        Video(torch.zeros(1, 8, 8), torch.zeros(1, 3, 3), torch.zeros(1, 3, 3))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("sim", "did you mean 'ssim'"),
        ("mc-ssim:blocksize=4", "did you mean 'block_size'"),
        ("mc-ssim:block_size=big", "whole number"),
        ("ssim:sigma", "option=value"),
        ("ssim,ssim", "twice"),
    ],
)
def test_bad_specifications(spec, message):
    with pytest.raises(OptionError, match=message):
        build_metrics(spec)


def test_a_repeated_metric_is_keyed_by_what_differs():
    keys = list(build_metrics(["psnr,mc-ssim", "mc-ssim:block_size=16"]))
    assert keys == ["psnr", "mc-ssim", "mc-ssim:block_size=16"]


def test_every_public_name_loads():
    assert all(getattr(torchvqa, name).__doc__ for name in torchvqa.__all__)
