import numpy as np
import pytest
import torch
import torch.nn.functional as F
from skimage.metrics import structural_similarity
from torch import nn

import torchvqa
from tests.footage import crop, footage
from tests.oracles import saliency as oracle
from torchvqa import stages
from torchvqa.ops.resampling.definition import resize
from torchvqa.stages.gbvs import equilibrium
from torchvqa.stages.stacks import plain_stack


def clips(frames):
    reference = crop(footage(frames=frames), 40, 48, 40, 60).to_rgb().double()
    return reference + 0.05 * torch.randn_like(reference) * torch.rand(1, frames, 1, 1, 1), reference


def test_the_closed_form_equals_power_iteration():
    maps = torch.rand(3, 9, 14, dtype=torch.float64)
    found = equilibrium(maps, 0.15)
    np.testing.assert_allclose(found, [oracle.stationary(each) for each in maps.numpy()], atol=1e-9)


@pytest.mark.parametrize("odd_one", ["colour", "orientation", "motion"])
def test_gbvs_peaks_on_the_odd_item(odd_one):
    display = torch.full((1, 2, 3, 320, 320), 0.2)
    for time, row, column in np.ndindex(2, 5, 5):
        odd = odd_one if (row, column) == (1, 3) else None
        y, x = 64 * row + 32, 64 * column + 32 + (8 * time if odd == "motion" else 0)
        tall, wide = (4, 20) if odd == "orientation" else (20, 4)
        colour = [0.9, 0.1, 0.1] if odd == "colour" else [0.1, 0.5, 0.1]  # of equal luminance
        display[0, time, :, y - tall : y + tall, x - wide : x + wide] = torch.tensor(colour).view(3, 1, 1)
    peak = stages.GBVS(video=odd_one == "motion")(display)[0, 1].argmax().item()
    assert (peak // 320 // 64, peak % 320 // 64) == (1, 3)


def test_gbvs_of_a_video_is_that_of_its_rgb():
    video, stage = footage("bikes", 2, 60), stages.GBVS(video=True)
    assert (stage(video) - stage(video.to_rgb())).abs().mean() < 0.01


@pytest.mark.parametrize("size", [(31, 57), (224, 224), (500, 333), (100, 900)])
@pytest.mark.parametrize("mode", ["bicubic", "bilinear"])
def test_resizing_by_tables_equals_interpolation(size, mode):
    planes = torch.rand(2, 1, 271, 300)
    expected = F.interpolate(planes.double(), size, mode=mode, antialias=size[0] < 271 or size[1] < 300)
    assert (resize(planes, size, mode) - expected).abs().max() < 1e-6


def test_saliency_ssim_equals_its_oracle():
    distorted, reference = clips(19)
    x, y = distorted[0].numpy(), reference[0].numpy()
    weights = np.concatenate([oracle.volumetric(x[:16]), oracle.volumetric(x[16:])])[:, 5:-5, 5:-5]
    window = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 1, "channel_axis": 0}
    maps = np.array([structural_similarity(*pair, full=True, **window)[1] for pair in zip(x, y, strict=True)])
    expected = np.average(maps.mean(1)[:, 5:-5, 5:-5], (1, 2), weights)
    np.testing.assert_allclose(
        torchvqa.SaliencySSIM().analyze(distorted, reference).per_frame[0], expected, 1e-7
    )


def test_uniform_saliency_gives_ssim():
    inputs = clips(3)
    torch.testing.assert_close(
        torchvqa.SaliencySSIM(saliency=torch.ones(3, 3))(*inputs), torchvqa.SSIM()(*inputs)
    )
    torch.testing.assert_close(
        torchvqa.SaliencySSIM()(*inputs, saliency=torch.ones(3, 3)), torchvqa.SSIM()(*inputs)
    )


def test_noise_costs_more_on_a_moving_object_than_on_its_background():
    texture = 0.03 * torch.randn(96, 128)
    reference, on_object = (0.5 + texture).repeat(1, 8, 3, 1, 1), torch.zeros(1, 8, 1, 96, 128)
    for time in range(8):
        place = (0, time, slice(None), slice(12, 36), slice(30 + 2 * time, 54 + 2 * time))
        reference[place], on_object[place] = (
            torch.tensor([0.8, 0.3, 0.4]).view(3, 1, 1) + texture[:24, :24],
            1,
        )
    noise, metric = 0.05 * torch.randn_like(on_object) * on_object, torchvqa.SaliencySSIM()
    assert 1 - metric(reference + noise, reference) > 2 * (
        1 - metric(reference + noise.roll(48, 3), reference)
    )


def test_cnn_vqm_equals_its_oracle():
    network = nn.Sequential(nn.Conv2d(3, 6, 3), nn.ReLU(), nn.Conv2d(6, 9, 3, 2), nn.ReLU()).double()
    inputs, features = clips(12), []
    for frames in inputs:
        small = F.interpolate(frames[0], (32, 32), mode="bicubic", antialias=True).movedim(1, -1)
        small = ((small - torch.tensor([0.485, 0.456, 0.406])) / torch.tensor([0.229, 0.224, 0.225])).movedim(
            -1, 1
        )
        features.append([network[:depth](small).detach().numpy() for depth in (2, 4)])
    video, image = (
        [stages.GBVS(kind, map_size=16)(each, (32, 32))[0].numpy() for each in inputs]
        for kind in (True, False)
    )
    details = (
        torchvqa.CNNVQM(backbone=network, layers=["1", "3"], input_size=32, map_size=16)
        .analyze(*inputs)
        .details
    )
    for name, expected in oracle.cnn_vqm(features, video, image).items():
        assert details[name].item() == pytest.approx(expected, abs=1e-6)


def test_a_users_backbone_stays_frozen_and_follows_to():
    network = nn.Sequential(nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.Dropout(), nn.ReLU())
    metric, inputs = torchvqa.CNNIQM(backbone=network, layers=["3"], input_size=None), clips(2)
    expected = metric(*inputs)
    assert torch.equal(metric.train()(*inputs), expected)
    assert not expected.requires_grad
    assert not metric.state_dict()
    assert network.training
    compiled = torch.compile(metric.float(), fullgraph=True, backend="eager")  # it cannot move the backbone
    torch.testing.assert_close(compiled(*[each.float() for each in inputs]), expected.float())
    assert metric.to("meta")(*[each.to("meta") for each in inputs]).is_meta


def test_alexnet_gives_torchvisions_features(data):
    from safetensors.torch import load_file
    from torchvision.models import alexnet
    from torchvision.transforms.functional import normalize

    network, still = alexnet(num_classes=1), torch.rand(1, 3, 224, 224)
    network.load_state_dict(load_file(data / "weights/alexnet.safetensors"), strict=False)
    expected = network.features[:12](normalize(still, [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]))
    torch.testing.assert_close(stages.Features()(still)[-1][:, 0], expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("weights", [torch.arange(35.0).view(5, 7) % 4, torch.zeros(5, 7), torch.ones(1, 1)])
def test_small_weights_count_as_if_they_were_enlarged(weights):
    inputs = clips(2)
    enlarged = F.interpolate(weights[None, None].double(), (40, 48), mode="bilinear")[0, 0]
    torch.testing.assert_close(
        *[torchvqa.SaliencySSIM(saliency=each)(*inputs) for each in (weights, enlarged)]
    )


@pytest.mark.parametrize(
    "constant",
    {
        "levels": 1, "channel_weights": [1, 0, 2, 1, 3], "angles": 2, "gabor_frequency": 1, "gabor_width": 1,
        "gabor_length": 2, "gabor_reach": 3, "fade": 0,
    }.items(),
    ids=lambda each: each[0],
)  # fmt: skip
def test_each_constant_of_gbvs_counts_and_is_a_setting_only_if_changed(constant):
    clip, usual, changed = (
        torchvqa.Clip(footage(frames=2)),
        stages.GBVS(True),
        stages.GBVS(True, **dict([constant])),
    )
    assert (usual(clip) - changed(clip)).abs().max() > 0.01
    assert changed.settings == usual.settings | dict([constant]) != usual.settings


@pytest.mark.parametrize("backbone", ["alexnet", "vgg16", "vgg19"])
def test_a_plain_stack_has_torchvisions_layers(backbone):
    from torchvision.models import get_model

    with torch.device("meta"):
        theirs = get_model(backbone).features
        ours = plain_stack(backbone, (f"features.{len(theirs) - 1}",)).features
    assert [repr(each) for each in ours] == [repr(each) for each in theirs]
    assert plain_stack(backbone, ("avgpool",)) is None
