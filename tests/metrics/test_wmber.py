import copy
import dataclasses
import itertools
import pickle

import numpy as np
import pytest
import torch
from scipy import ndimage
from torch._subclasses.fake_tensor import FakeTensorMode

import torchvqa
from tests.dispatch import count_operations
from tests.footage import crop, footage
from torchvqa import stages
from torchvqa.ops.residual import grown_from_borders


def inputs(batch=2, frames=4):
    clips = [crop(footage(frames=frames), 48, 64, 40, 40 * item).to_rgb() for item in range(batch)]
    return torch.cat(clips).clamp(0.02, 0.98), torch.rand(batch, frames, 3, 4).round()


def colour_saliency(rgb):
    r, g, b = rgb
    light = rgb.mean(0)
    hue, saturation = np.arctan2(3**0.5 * (g - b), 2 * r - g - b) / (2 * np.pi) % 1, 1 - rgb.min(0) / light
    descriptors = [saturation * light, saturation * light * (hue < 0.125)]
    for shift in set(itertools.product((-1, 0, 1), repeat=2)) - {(0, 0)}:
        h, s, i = (ndimage.shift(plane, shift, order=0, mode="nearest") for plane in (hue, saturation, light))
        f = (saturation + s) / 2 * (0.21 + 0.79 * saturation) * (light + i) / 2 * (0.21 + 0.79 * light) / 8
        turn = np.minimum(abs(hue - h), 1 - abs(hue - h))
        descriptors += [f * abs(saturation - s), f * abs(light - i), f * turn]
        descriptors += [f * turn * (hue < edge) * (edge <= h) for edge in (0.5, 0.125)]
    return sum(descriptors) / sum(descriptors).max()


@pytest.mark.parametrize("fusion", ["square", "log", "product"])
def test_it_equals_its_equations(fusion):
    frames, errors = (each.double() for each in inputs(1, 2))
    frames = frames + 0.01 * torch.rand_like(frames)
    frames[..., :18, :] = frames[..., :1, :1]  # a flat sky
    own = torch.zeros(6, 8, dtype=torch.float64)
    own[0, 0], own[3, 2], own[4, 4], own[5, 6] = 2, 1.55, 3, 7
    vectors = torch.stack([3 + own, 0 * own - 1], -1).expand(1, 2, 6, 8, 2)

    rgb = frames[0, 1].numpy()
    luma = np.tensordot([0.299, 0.587, 0.114], rgb, 1)
    gradient = np.hypot(*[ndimage.sobel(luma, axis, mode="nearest") for axis in (0, 1)])
    gradient /= gradient.max()
    speed = own.numpy() * 8 / (48 * 3 * np.pi / 180)
    flat = gradient.reshape(6, 8, 8, 8).mean((1, 3)) < 0.01
    background = flat & ~ndimage.binary_fill_holes(~flat) | flat & (np.arange(6) < 2)[:, None]
    s, t = (
        colour_saliency(rgb),
        np.kron(np.interp(speed, [0, 6, 30, 80], [0, 1, 1, 0]) * ~background, np.ones((8, 8))),
    )
    fused = {"square": (s + t) ** 2, "log": 0.5 * np.log(1 + s) + 0.5 * np.log(1 + t), "product": s * t}[
        fusion
    ]
    weights, gradient = (each.reshape(3, 16, 4, 16).mean((1, 3)) for each in (fused, gradient))
    weights, gradient = np.maximum(weights, 1e-4 * weights.max()), np.maximum(gradient, 1e-4)
    result = torchvqa.WMBER(fusion=fusion, fps=8).analyze(frames, errors, vectors=vectors)
    assert 1 - result.per_frame[0, 1].item() == pytest.approx(
        np.average(errors[0, 1].numpy() * gradient, weights=weights)
    )


def test_batches_chunks_copies_and_precision_agree():
    metric, (frames, errors) = torchvqa.WMBER(), inputs()
    expected = metric(frames, errors)
    torch.testing.assert_close(metric(frames[1:], errors[1:]), expected[1:])
    torch.testing.assert_close(metric.analyze(frames, errors, chunk_size=1).score, expected)
    torch.testing.assert_close(pickle.loads(pickle.dumps(copy.deepcopy(metric)))(frames, errors), expected)
    torch.testing.assert_close(
        torch.compile(metric, fullgraph=True, backend="eager")(frames, errors), expected
    )
    with torch.autocast("cpu"):
        torch.testing.assert_close(metric(frames.half(), errors), expected, atol=1e-3, rtol=0)
    assert not metric.state_dict()


@pytest.mark.parametrize(
    "change", [lambda x: 0 * x, lambda x: 3 * x - 1, lambda x: x[:, :, :1], lambda x: x[..., :9, :37]]
)
def test_damage_counts_with_a_finite_gradient_on_awkward_frames(change):
    frames = change(inputs()[0]).requires_grad_()
    scores = torchvqa.WMBER()(frames, torch.ones(1, 1))
    assert ((scores >= 0) & (scores < 1)).all()
    assert torch.autograd.grad(scores.sum(), frames)[0].isfinite().all()


def test_gradcheck_and_nan():
    frames, errors = inputs(1, 2)
    frames = (frames + 0.01 * torch.rand_like(frames)).double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: torchvqa.WMBER()(x, errors), frames, eps=1e-8, atol=1e-6, fast_mode=True
    )
    assert torchvqa.WMBER()(frames.index_fill(4, torch.tensor(3), torch.nan), errors).isnan().all()


def test_it_needs_no_values_and_no_more_operations_for_a_batch():
    with FakeTensorMode(allow_non_fake_inputs=True):
        frames = torch.empty(2, 3, 3, 64, 64, device="cuda")
        assert torchvqa.WMBER()(frames, torch.empty(2, 3, 4, 4, device="cuda")).is_cuda

    def operations(batch):
        frames = torch.empty(batch, 3, 3, 64, 64, device="meta", requires_grad=True)
        return count_operations(
            lambda: torchvqa.WMBER().as_loss()(frames, torch.ones(4, 4)).backward()
        ).operations

    operations(2)  # makes what is made once
    assert operations(5) <= operations(2)


def test_intra_blocks_take_their_neighbours_vectors():
    frames, errors = inputs(1)
    vectors = torch.randn(1, 1, 6, 8, 2).mul(3).repeat(1, 4, 1, 1, 1)
    holed = vectors.clone()
    holed[0, 2, 1:4] = torch.nan
    torch.testing.assert_close(
        torchvqa.WMBER()(frames, errors, holed), torchvqa.WMBER()(frames, errors, vectors)
    )


def test_gaze_as_saliency_and_as_a_judge():
    gaze = stages.wooding_map(
        torch.tensor([[8.0, 8.0], [torch.nan, torch.nan]]), (48, 64), pixels_per_degree=2
    )
    assert gaze[8, 12].item() == pytest.approx(np.exp(-0.5))
    saliency = torch.rand(48, 64)
    standard = (saliency.numpy() - saliency.numpy().mean()) / saliency.numpy().std()
    assert stages.nss(saliency, gaze).item() == pytest.approx(np.average(standard, weights=gaze), abs=1e-5)
    frames, watched = inputs(1)[0], torch.zeros(3, 4)
    watched[0, 0] = 1
    assert torchvqa.WMBER(saliency=gaze)(frames, watched) < torchvqa.WMBER()(
        frames, 1 - watched, saliency=gaze
    )


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("size", [(48, 64), (45, 70)])
def test_a_video_scores_as_its_rgb_in_float64_does(size):
    video, errors = crop(footage("bikes", 3, 60), *size, 100, 200), torch.rand(1, 3, 3, 4).round()
    video = dataclasses.replace(video, matrix="bt601")
    rgb, vectors = torchvqa.Clip(video).rgb.double(), torch.randint(-2, 3, (1, 3, 6, 8, 2))
    found = stages.ColourSaliency()(video)
    assert np.abs(found[0, 1].numpy() - colour_saliency(rgb[0, 1].clamp(0, 1).numpy())).mean() < 1e-5
    weights = stages.FusedSaliency()(torchvqa.Clip(video, given={"vectors": vectors}))
    scores = [torchvqa.WMBER()(video, errors, vectors, saliency) for saliency in (None, weights)]
    torch.testing.assert_close(*scores, atol=1e-6, rtol=0)


def test_the_flat_background_is_what_touches_the_border():
    flat = torch.rand(20, 9, 13) < torch.linspace(0, 1, 20).view(-1, 1, 1)
    expected = [each & ~ndimage.binary_fill_holes(~each) for each in flat.numpy()]
    assert np.array_equal(grown_from_borders(flat, 20), expected)


@pytest.mark.parametrize(
    "constant",
    {
        "estimate": "change", "least_weight": 0.5, "fill_reach": 0, "growing_rounds": 0, "iterations": 1,
        "tolerance": 20, "hues": [0.05, 0.3], "least_contrast": 1,
    }.items(),
    ids=lambda each: each[0],
)  # fmt: skip
def test_each_constant_counts_and_is_a_setting_only_if_changed(constant):
    (frames, errors), vectors = inputs(1), torch.randn(1, 4, 6, 8, 2)
    vectors[0, 2, 1:4], frames[..., :10, :] = torch.nan, 0.5
    usual, changed = torchvqa.WMBER(), torchvqa.WMBER(**dict([constant]))
    assert usual(frames, errors, vectors) != changed(frames, errors, vectors)
    assert changed.settings == usual.settings | dict([constant]) != usual.settings
