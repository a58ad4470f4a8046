import numpy as np
import pytest
import pytorch_msssim
import torch
from skimage.metrics import structural_similarity

import torchvqa
from tests.ffmpeg import ffmpeg_filter
from tests.footage import compressed, crop, footage, ten_bit
from tests.oracles import ssim as oracle
from torchvqa.media.writer import write_video

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.fixture(scope="module", params=[8, 10])
def pair(request):
    reference = footage("bikes", 3, 40)
    reference = ten_bit(reference) if request.param == 10 else reference
    return compressed(reference, 36), reference


def test_ssim_equals_scikit_image(pair):
    peak = 2 ** pair[0].bit_depth - 1
    expected = [
        structural_similarity(x, y, data_range=peak, gaussian_weights=True, use_sample_covariance=False)
        for x, y in zip(*(video.y[0].double().numpy() for video in pair), strict=True)
    ]
    assert torchvqa.SSIM().analyze(*pair).per_frame[0].tolist() == pytest.approx(expected, abs=1e-5)


def test_ms_ssim_equals_pytorch_msssim(pair):
    x, y = (video.to_float().y.transpose(0, 1).double() for video in pair)
    expected = pytorch_msssim.ms_ssim(x, y, data_range=1, size_average=False).tolist()
    assert torchvqa.MSSSIM().analyze(*pair).per_frame[0].tolist() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "peer"), [("ssim", pytorch_msssim.ssim), ("ms-ssim", pytorch_msssim.ms_ssim)]
)
def test_rgb_stills_of_odd_size_replace_pytorch_msssim(pair, name, peer):
    x, y = (video.to_rgb()[0, :, :, :171, :203] for video in pair)
    expected = peer(x.double(), y.double(), data_range=1, size_average=False).tolist()
    assert torchvqa.create(name)(x, y).tolist() == pytest.approx(expected, abs=1e-5)


def test_psnr_equals_ffmpeg(pair, tmp_path):
    files = [write_video(tmp_path / f"{index}.mkv", video, "ffv1") for index, video in enumerate(pair)]
    frames = ffmpeg_filter("psnr", None, *files)
    ours = torchvqa.score(*files, "psnr")["psnr"]

    def column(key):
        return np.array([float(frame[f"lavfi.psnr.{key}"]) for frame in frames])

    assert ours.per_frame == pytest.approx(column("psnr.y"), abs=1e-3)
    assert ours.details["psnr_cb"] == pytest.approx(column("psnr.u").mean(), abs=1e-3)
    overall = 10 * np.log10((2 ** pair[0].bit_depth - 1) ** 2 / column("mse_avg").mean())
    assert ours.details["psnr_of_mean_mse_all"] == pytest.approx(overall, abs=1e-3)


@pytest.mark.parametrize("search", ["exhaustive", "arps"])
def test_mc_ssim_equals_the_oracle(search):
    pair = [crop(footage(name, 4), 100, 132) for name in ("carphone_distorted", "carphone_pristine")]
    spatial, temporal = oracle.mc_ssim(
        *[[plane[0].double().numpy() for plane in video.planes] for video in pair], search
    )
    result = torchvqa.MCSSIM(search=search).analyze(*pair)
    found = [result.details["spatial"].item(), result.details["temporal"].item(), result.score.item()]
    assert found == pytest.approx([spatial, temporal, spatial * temporal], abs=1e-5)


def test_large_frames_are_tiled_without_changing_score_or_gradient():
    reference = torch.rand(1, 1, 900, 1400)
    distorted = (reference + 0.1 * torch.randn_like(reference)).requires_grad_()
    ours, peer = (
        torchvqa.SSIM()(distorted, reference),
        pytorch_msssim.ssim(distorted, reference, data_range=1),
    )
    assert ours.item() == pytest.approx(peer.item(), abs=1e-5)
    gradients = [torch.autograd.grad(score.sum(), distorted)[0] * distorted.numel() for score in (ours, peer)]
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)


def test_ssim_has_a_second_derivative():
    x, y = torch.rand(2, 1, 1, 12, 13, dtype=torch.float64)
    assert torch.autograd.gradgradcheck(lambda x: torchvqa.SSIM()(x, y), x.requires_grad_(), fast_mode=True)


def test_ms_ssim_asks_for_fewer_scales():
    with pytest.raises(torchvqa.InputError, match=r"161x161.*fewer scales"):
        torchvqa.MSSSIM()(*torch.rand(2, 1, 1, 64, 64))
