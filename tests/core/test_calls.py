"""Calls as other packages take them."""

import pytest
import torch

import torchvqa
from tests.researching import pair
from torchvqa.training import MeanScore


def mean_score(*inputs):
    (mean := MeanScore("flicker")).update(*inputs)
    return mean.compute()


WAYS = {
    "metric": torchvqa.Flicker(),
    "analysis": lambda *inputs, **given: torchvqa.Flicker().analyze(*inputs, **given).score,
    "loss": torchvqa.Flicker().as_loss(),
    "sum": torchvqa.WeightedLoss({"flicker": 1, "ssim": 1}),
}


@pytest.mark.parametrize("call", [*WAYS.values(), mean_score], ids=[*WAYS, "mean"])
def test_a_list_holds_a_clips_frames(call):
    clips = pair(2, 4, 3, 32, 32)
    assert torch.equal(call(*[list(each.unbind(1)) for each in clips]), call(*clips))
    assert torch.equal(call(*[each[0].unbind() for each in clips]), call(*[each[:1] for each in clips]))


@pytest.mark.parametrize("frames", [[], [torch.ones(3, 16, 16), torch.ones(3, 16, 17)], [torch.ones(16, 16)]])
def test_a_list_of_other_things_gets_advice(frames):
    with pytest.raises(torchvqa.InputError, match=r"stack the frames to \(N, T, C, H, W\)"):
        torchvqa.PSNR()(frames, frames)


@pytest.mark.parametrize("channels", [1, 3])
def test_one_image_is_a_batch_of_one(channels):
    images = pair(channels, 16, 16)
    assert torch.equal(torchvqa.SSIM()(*images), torchvqa.SSIM()(*[each[None] for each in images]))
    with pytest.raises(torchvqa.InputError, match="movedim"):
        torchvqa.SSIM()(*[each.movedim(0, -1) for each in images])


@pytest.mark.parametrize("call", WAYS.values(), ids=WAYS)
def test_a_call_takes_a_range(call):
    clips = pair(1, 2, 3, 32, 32)
    expected = call(*clips)
    assert torch.equal(call(*clips, data_range=1), expected)
    torch.testing.assert_close(call(*[255 * each for each in clips], data_range=255), expected)
    torch.testing.assert_close(call(*[2 * each - 1 for each in clips], data_range=(-1, 1)), expected)


def test_a_calls_range_goes_before_the_metrics():
    images = pair(1, 3, 16, 16)
    assert torchvqa.PSNR(data_range=255)(*images, data_range=1.0) == torchvqa.PSNR()(*images)


@pytest.mark.parametrize(("keyword", "advice"), [("size_average", "mean"), ("padding", "create the metric")])
def test_other_packages_keywords_get_true_advice(keyword, advice):
    with pytest.raises(torchvqa.InputError, match=advice):
        torchvqa.SSIM()(*pair(1, 3, 16, 16), **{keyword: False})
