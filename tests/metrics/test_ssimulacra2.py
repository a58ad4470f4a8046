import dataclasses

import pytest
import torch
from PIL import Image

import torchvqa
from tests.footage import crop, footage
from tests.oracles.clips import NAMES, as_rgb, clip_pair, stored
from tests.selection import slow


def rgb8(video):
    return (255 * as_rgb(video) + 0.5).byte()


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("name", NAMES)
def test_it_gives_the_originals_scores(data, name):
    values, pair = stored(data)["ssimulacra2"], [video.trim(0, 3) for video in clip_pair(data, name)]
    expected = values["clips"].get(name, {"frames": [values["frame0"][name]]})["frames"]
    frames = torchvqa.SSIMULACRA2().analyze(*map(rgb8, pair)).per_frame
    assert frames[0].tolist() == pytest.approx(expected, abs=0.02)
    first, others = [video.trim(0, 1) for video in pair], values["not_targets"]
    assert torchvqa.SSIMULACRA2()(*first).item() == pytest.approx(others["rgb_not_rounded"][name], abs=2e-3)
    metric = torchvqa.SSIMULACRA2(transfer="bt1886")
    assert metric(*map(rgb8, first)).item() == pytest.approx(others["gamma_2.4"][name], abs=0.02)
    assert metric.settings["transfer"] == "bt1886"


def test_pictures_in_files_give_the_originals_score(data, tmp_path):
    for name, video in zip("xy", clip_pair(data, "akiyo"), strict=True):
        Image.fromarray(rgb8(video)[0, 0].permute(1, 2, 0).numpy()).save(tmp_path / f"{name}.png")
    found = torchvqa.score(tmp_path / "x.png", tmp_path / "y.png", "ssimulacra2")["ssimulacra2"].score
    assert found == pytest.approx(stored(data)["ssimulacra2"]["frame0"]["akiyo"], abs=0.02)


@pytest.mark.usefixtures("either_way")
def test_a_video_of_odd_size_scores_as_its_rgb():
    pair = [crop(footage(name, 1), 67, 45) for name in ("carphone_distorted", "carphone_pristine")]
    found = torchvqa.SSIMULACRA2()(*[dataclasses.replace(video, matrix="bt709") for video in pair])
    assert found.item() == pytest.approx(torchvqa.SSIMULACRA2()(*map(as_rgb, pair)).item(), abs=5e-3)


@pytest.mark.parametrize("either_way", ["off", slow("always")], indirect=True)
@pytest.mark.usefixtures("either_way")
def test_descent_improves_the_float64_score():
    start, reference = (
        crop(footage(name, 1), 64, 64, 40, 40).to_rgb()
        for name in ("carphone_distorted", "carphone_pristine")
    )
    image, metric = start.clone().requires_grad_(), torchvqa.SSIMULACRA2()
    optimiser = torch.optim.Adam([image], 0.003)
    for _ in range(20):
        optimiser.zero_grad()
        metric.as_loss()(image, reference).backward()
        optimiser.step()
    before, after = (metric(each.detach().double(), reference.double()) for each in (start, image))
    assert after > before + 20
