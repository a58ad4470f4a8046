"""PSNR and SSIM as papers report them."""

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import torchvqa
from tests.footage import footage, scaled
from tests.training import pair
from torchvqa import PSNR, SSIM


def their_ssim(x, y, **options):
    return structural_similarity(x, y, gaussian_weights=True, use_sample_covariance=False, **options)


def videos(frames=2):
    return footage("carphone_distorted", frames), footage(frames=frames)


@pytest.mark.parametrize("shave", [0, 3, 4])
def test_studio_luma_with_a_shaved_border_from_tensors_and_files(shave, tmp_path, either_way):
    codes = [(255 * each.to_rgb()[:, 0].clamp(0, 1)).round().byte() for each in videos(1)]
    images = [each[0].permute(1, 2, 0).numpy() for each in codes]
    x, y = (rgb2ycbcr(each)[shave : 144 - shave, shave : 176 - shave, 0] for each in images)
    expected = [peak_signal_noise_ratio(y, x, data_range=255), their_ssim(x, y, data_range=255)]
    metrics = [kind(channels="studio-luma", shave=shave) for kind in (PSNR, SSIM)]
    assert [metric(*codes).item() for metric in metrics] == pytest.approx(expected, abs=1e-4)
    for name, image in zip("xy", images, strict=True):
        Image.fromarray(image).save(tmp_path / f"{name}.png")
    report = torchvqa.score(tmp_path / "x.png", tmp_path / "y.png", metrics)
    assert [each.score for each in report.values()] == pytest.approx(expected, abs=1e-4)


def test_a_video_in_studio_range_keeps_its_luma():
    torch.testing.assert_close(PSNR(channels="studio-luma")(*videos()), PSNR()(*videos()))


@pytest.mark.parametrize(("height", "factor"), [(383, 1), (385, 2), (640, 3), (901, 4)])
def test_downsampled_ssim_is_that_of_the_authors_script(height, factor):
    x, y = (scaled(each, height + 7, height) for each in videos(1))
    # MATLAB centres a box of even side on the sample before the middle, and SciPy on the one after.
    small = [
        ndimage.uniform_filter(each.y[0, 0].double().numpy(), factor, origin=factor % 2 - 1)[
            ::factor, ::factor
        ]
        for each in (x, y)
    ]
    assert SSIM(downsample=True)(x, y).item() == pytest.approx(their_ssim(*small, data_range=255), abs=1e-4)
    assert SSIM(downsample=True, channels="ycbcr")(x, y).isfinite().all()


@pytest.mark.parametrize("shave", [0, 4])
def test_psnr_weighted_six_to_one_to_one(shave):
    x, y = videos()

    def decibels(plane, frame):
        cut = shave // (2 if plane else 1)
        own, other = (each.planes[plane][0, frame, cut : -cut or None, cut : -cut or None] for each in (x, y))
        return peak_signal_noise_ratio(other.numpy(), own.numpy())

    expected = np.mean([(6 * decibels(0, at) + decibels(1, at) + decibels(2, at)) / 8 for at in range(2)])
    metric = PSNR(plane_weights=(6, 1, 1), shave=shave)
    assert metric(x, y).item() == pytest.approx(expected, abs=1e-4)
    assert metric.as_loss()(x, y).item() == pytest.approx(100 - expected, abs=1e-3)


@pytest.mark.parametrize("channels", [2, 4, 31])
def test_any_number_of_channels(channels, either_way):
    x, y = pair(1, channels, 24, 32)
    own, other = x[0].numpy(), y[0].numpy()
    assert PSNR()(x, y).item() == pytest.approx(peak_signal_noise_ratio(other, own, data_range=1), abs=1e-4)
    assert SSIM()(x, y).item() == pytest.approx(
        their_ssim(own, other, data_range=1, channel_axis=0), abs=1e-5
    )
    terms = torchvqa.WeightedLoss({"mse": 1, "ms-ssim:scales=2": 1}).terms(x, y)
    apart = torchvqa.MSSSIM(scales=2)(x.transpose(0, 1), y.transpose(0, 1))
    torch.testing.assert_close([terms["mse"], terms["ms-ssim"]], [(x - y).square().mean(), 1 - apart.mean()])


@pytest.mark.parametrize(
    "name", ["ssim:channels=luma", "psnr:channels=rgb", "mc-ssim", "wqa", "pu-psnr", "flicker"]
)
def test_a_metric_that_needs_colours_says_so(name):
    with pytest.raises(torchvqa.InputError, match="4 channels have no luma and no colour"):
        torchvqa.WeightedLoss({name: 1})(*pair(1, 2, 4, 32, 32))


def test_what_cannot_be_done_is_refused():
    with pytest.raises(torchvqa.InputError, match="make it even"):
        PSNR(channels="ycbcr", shave=3)(*videos())
    with pytest.raises(torchvqa.InputError, match="at least 19x19"):
        SSIM(shave=4)(*pair(1, 1, 18, 32))
    with pytest.raises(torchvqa.OptionError, match="leave channels out"):
        PSNR(channels="rgb", plane_weights=(6, 1, 1))
