import math

import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view

import torchvqa
from tests.footage import compressed, crop, footage
from tests.oracles import tubes as oracle
from torchvqa import stages
from torchvqa.ops.vision.definition import sensitivity


def pan(frames, height=45, width=62, step=3, picture=None):
    picture = footage("bikes", 1, 60).to_float().y[0, 0, 100:, 200:].double() if picture is None else picture
    views = [picture[time : time + height, step * time : step * time + width] for time in range(frames)]
    return torch.stack(views)[None, :, None]


@pytest.mark.parametrize("size", [(32, 48), (37, 51), (9, 2), (1, 7)])
def test_the_wavelet_reconstructs(size):
    planes, wavelet = torch.rand(2, *size), stages.Wavelet(3)
    assert (wavelet.inverse(wavelet(planes)) - planes).abs().max() < 1e-5


@pytest.mark.parametrize("size", [(32, 48), (37, 51)])
def test_the_wavelet_is_bior44(size):
    plane = torch.rand(size, dtype=torch.float64)
    bands, (low, details) = stages.Wavelet()(plane), oracle.wavelet_level(plane.numpy())
    np.testing.assert_allclose(bands.low, low, atol=1e-9)
    np.testing.assert_allclose(bands.details[0], details, atol=1e-9)


def test_the_sensitivity_has_dalys_values():
    found = sensitivity(np.array([1.0, 4.0, 16.0]), np.zeros(3), 50, 300, 0.66)
    assert found.tolist() == pytest.approx([134.2, 208.9, 37.8], abs=0.05)


def test_wqa_equals_its_oracle():
    reference = pan(1, 75, 93)
    distorted = reference + 0.02 * torch.randn_like(reference)
    result = torchvqa.WQA(pixels_per_degree=50).analyze(distorted, reference)
    expected = oracle.visible_error(distorted[0, 0, 0].numpy(), reference[0, 0, 0].numpy(), 50)
    np.testing.assert_allclose(result.maps["distortion"][0, 0], expected, rtol=1e-6)
    assert result.score.item() == pytest.approx(np.sqrt(np.mean(expected**2)))


@pytest.mark.parametrize("fps", [25, 50])
def test_tube_vqa_equals_an_oracle_that_follows_each_tube(fps):
    reference = pan(24, step=5)
    distorted = reference + 0.03 * torch.randn_like(reference) * torch.rand(1, 24, 1, 1, 1)
    vectors = stages.BlockMotion()(reference)
    dominant = stages.DominantMotion()(vectors)[0]
    metric = torchvqa.TubeVQA(fps=fps, pixels_per_degree=30, gain=10)
    result = metric.analyze(distorted, reference, chunk_size=7)
    arrays = [each.squeeze().numpy() for each in (distorted, reference, vectors, dominant)]
    found = [result.score.item(), result.details["vqa1"].item(), result.details["vqa2"].item()]
    found.append(metric.as_loss()(distorted, reference).item())
    assert found == pytest.approx(oracle.tube_vqa(*arrays, fps, 30), rel=1e-6)


@pytest.mark.parametrize("fps", [25, 60])
@pytest.mark.parametrize("place", [1, 25, 39])
@pytest.mark.parametrize(
    "spoil",
    [lambda x: x + 0.005 * torch.randn_like(x), lambda x: x + 0.1 * torch.randn_like(x), lambda x: 0 * x],
)
def test_one_bad_frame_peaks_at_that_frame(fps, place, spoil):
    reference = crop(footage(frames=40), 64, 64, 40, 60).to_float().y.unsqueeze(2)
    distorted = reference.clone()
    distorted[:, place] = spoil(distorted[:, place])
    assert torchvqa.TubeVQA(fps=fps).analyze(distorted, reference).per_frame.argmax() == place


@pytest.mark.parametrize("frames", [2, 4, 7])
@pytest.mark.parametrize("deviation", [0.005, 0.05, 0.5])
def test_in_the_loss_no_frame_of_a_short_clip_weighs_twice_another(frames, deviation):
    reference = (
        crop(footage(frames=1), 64, 64, 40, 60).to_float().y.unsqueeze(2).expand(1, frames, -1, -1, -1)
    )
    error, loss = deviation * torch.randn(64, 64), torchvqa.TubeVQA(fps=25).as_loss()
    alone = [loss(reference + error * where.view(-1, 1, 1, 1), reference) for where in torch.eye(frames)]
    assert max(alone) < 2 * min(alone)
    steady = (reference + error).requires_grad_()
    pulls = torch.autograd.grad(loss(steady, reference), steady)[0].flatten(2).norm(dim=2)
    assert pulls.max() < 1.01 * pulls.min()


def test_pulsing_noise_is_worse_than_steady_noise_of_equal_power():
    reference = footage(frames=40).to_float().y.unsqueeze(2)
    steady = 0.02 * torch.randn_like(reference)
    pulsing = steady * (1 + torch.sin(2 * math.pi * 2.5 * torch.arange(40) / 25)).view(1, -1, 1, 1, 1)
    pulsing *= steady.norm() / pulsing.norm()
    metric = torchvqa.TubeVQA(fps=25)
    assert metric(reference + pulsing, reference) > metric(reference + steady, reference)


def test_a_distortion_that_moves_with_a_pan_is_steady_along_tubes():
    patches = torch.rand(20, 30).round().repeat_interleave(12, 0).repeat_interleave(12, 1)
    reference, maps = (
        pan(12, 96, 128, picture=torch.rand(240, 360)),
        pan(12, 96, 128, picture=patches)[:, :, 0],
    )
    along = stages.Tubes(fps=25)(maps, reference)[1]
    fixed = stages.Tubes(fps=25)(maps, reference[:, :1].expand_as(reference))[1]
    assert along[..., :-2, :-5].mean() < 0.05 * fixed[..., :-2, :-5].mean()


@pytest.mark.parametrize("wrong", ["scattered", "one object"])
def test_the_dominant_motion_survives_30_percent_wrong_vectors(wrong):
    y, x = torch.meshgrid(torch.arange(45.0) * 8 - 176, torch.arange(80.0) * 8 - 316, indexing="ij")
    true = torch.stack([5 + 0.02 * x - 0.015 * y, -3 + 0.015 * x + 0.02 * y], dim=-1)
    outlier = torch.rand(45, 80) < 0.3 if wrong == "scattered" else (x.abs() < 176) & (y.abs() < 100)
    others = torch.randint(-30, 31, true.shape) if wrong == "scattered" else torch.tensor([-12, 9])
    field, weights = stages.DominantMotion()(torch.where(outlier[..., None], others, true.round().long()))
    assert (field - true).norm(dim=-1).max() < 0.5
    assert weights[outlier].mean() < 0.05 < 0.6 < weights[~outlier].mean()


def test_vssim_equals_its_equations():
    reference = crop(footage(frames=5), 48, 64, 60, 100)
    distorted = compressed(reference, 38)
    vectors = torch.zeros(1, 5, 6, 8, 2)
    vectors[0, :, :, :, 0] = torch.tensor([0, 3, 20, 17, 30]).view(5, 1, 1)

    def means(plane):
        return sliding_window_view(plane, (8, 8), (1, 2)).mean((3, 4))

    frames, luma = 0, reference.y[0].double().numpy()
    for share, x, y in zip((0.8, 0.1, 0.1), distorted.planes, reference.planes, strict=True):
        x, y = x[0].double().numpy(), y[0].double().numpy()
        mx, my, c1, c2 = means(x), means(y), 2.55**2, 7.65**2
        ssim = (2 * mx * my + c1) * (2 * (means(x * y) - mx * my) + c2)
        ssim /= (mx**2 + my**2 + c1) * (means(x * x + y * y) - mx**2 - my**2 + c2)
        light = luma if share == 0.8 else luma.reshape(5, 24, 2, 32, 2).mean((2, 4))
        weights = ((means(light) - 40) / 10).clip(0, 1)
        frames = frames + share * (weights * ssim).sum((1, 2)) / weights.sum((1, 2))
    speed = np.array([3, 3, 20, 17, 30]) / (16 * 30 / 25)
    weights = ((means(luma) - 40) / 10).clip(0, 1).sum((1, 2)) * ((1.2 - speed) / 0.4).clip(0, 1)
    found = torchvqa.VSSIM(fps=25)(distorted, reference, vectors=vectors)
    assert found.item() == pytest.approx(np.average(frames, weights=weights), abs=1e-5)


@pytest.mark.parametrize("value", [1e4, 1e10, 1e14])
def test_wqa_does_not_lose_a_diverged_patch(either_way, value):
    target = torch.rand(1, 3, 64, 64) * 0.6 + 0.2
    output = target + 0.03 * torch.randn(target.shape)
    output[..., 20:22, 30:32] = value
    right = torchvqa.WQA()(output.double(), target.double()).item()
    assert torchvqa.WQA()(output, target).item() == pytest.approx(right, rel=0.01)
