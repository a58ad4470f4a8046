import warnings

import pytest
import torch

import torchvqa
from tests.footage import footage, ten_bit
from tests.training import pair
from torchvqa import PSNR, SSIM, Video, WeightedLoss
from torchvqa.core import misreads

X, Y = pair(1, 3, 32, 32)
CODES = (1023 * Y).to(torch.int16)


@pytest.mark.parametrize(
    ("data_range", "inputs", "words"),
    [
        (None, (255 * X, 255 * Y), "reference has values far above the range of 0 to 1"),
        (None, (255 * X, Y), "distorted input has values far above"),
        (None, ((255 * X).bfloat16(), (255 * Y).bfloat16()), "far above"),
        (None, (2 * X - 1, 2 * Y - 1), "far below"),
        (2, (2 * X - 1, 2 * Y - 1), r"far below the range of 0 to 2.*data_range=\(-1, 1\)"),
        (255, (X, Y), "lies within 0 to 1, though data_range is 255"),
        (255, (CODES, CODES), "far above the range of 0 to 255"),
        (None, (Video(CODES), Video(CODES)), "do not fit in 8 bits"),
        (None, (Video(-CODES, bit_depth=10), Video(CODES, bit_depth=10)), "do not fit in 10 bits"),
        (None, (Video(255 * X), Video(255 * Y)), "float planes hold code"),
    ],
)
def test_values_outside_the_range_are_warned_of_once_and_noted_always(data_range, inputs, words):
    metric = PSNR(data_range=data_range)
    with pytest.warns(UserWarning, match=words) as caught:
        scores = [metric(*inputs), metric.as_loss()(*inputs), metric(*inputs)]
    assert len(caught) == 1
    assert torch.equal(scores[0], scores[2])
    assert metric.analyze(*inputs).notes == [f"warning: {caught[0].message}"]


def test_the_range_is_never_guessed():
    with pytest.warns(UserWarning, match="far above"):
        assert PSNR()(255 * X, 255 * Y).item() == pytest.approx(PSNR()(X, Y).item() - 48.13, abs=0.01)


def test_sound_inputs_pass_in_silence():
    video = footage("bigbuckbunny", 1)
    for metric, inputs in [
        (PSNR(), (3 * X - 1, Y)),  # an untrained network
        (PSNR(), (0 * X, 0 * Y)),
        (PSNR(data_range=255), (0 * X, 0 * Y)),
        (PSNR(), (video.to_rgb(), video.to_rgb())),
        (PSNR(), (ten_bit(video), video.to_float())),
        (torchvqa.PUPSNR(transfer="linear"), (900 * X, 900 * Y)),
    ]:
        assert not [note for note in metric.analyze(*inputs).notes if "range" in note]


def test_a_gpu_is_waited_for_in_the_first_step_alone(monkeypatch):
    looks, loss = [], WeightedLoss({"ssim": 1, "mse": 1})
    monkeypatch.setattr(misreads, "_has_values", lambda _: True)
    monkeypatch.setattr(misreads, "_of_values", lambda *_: looks.append(1))
    for _ in range(3):
        loss(X.to("meta"), Y.to("meta"))
    assert len(looks) == 2  # each of the pair


@pytest.mark.parametrize("name", ["mc-ssim", "vssim", "tube-vqa", "flicker", "saliency-ssim"])
def test_a_temporal_metric_says_that_it_took_four_dimensions_as_stills(name):
    inputs, loss = pair(4, 3, 32, 32), WeightedLoss({"mse": 1, name: 1})
    with pytest.warns(UserWarning, match=f"{name} took four dimensions as stills"):
        loss(*inputs)
    with warnings.catch_warnings(action="error"):
        loss(*inputs)
        for dim in (0, 1):
            torchvqa.create(name)(*[each.unsqueeze(dim) for each in inputs])


def test_signed_frames_score_as_unsigned_ones():
    signed = 2 * X - 1, 2 * Y - 1
    for name in ("psnr", "ssim", "mc-ssim", "wqa"):
        metric = torchvqa.create(name, data_range=(-1, 1))
        torch.testing.assert_close(metric(*signed), torchvqa.create(name)(X, Y), atol=1e-4, rtol=0)
        assert torchvqa.create(name, **metric.settings).settings["data_range"] == [-1, 1]
    loss = WeightedLoss({"ssim:data_range=-1/1": 1, "mse": 1}, data_range=(-1, 1))
    torch.testing.assert_close(
        loss(*signed, mask=torch.ones(1, 1)), WeightedLoss({"ssim": 1, "mse": 1})(X, Y)
    )
    with pytest.raises(torchvqa.OptionError, match="two rising numbers"):
        SSIM(data_range=(1, -1))


def test_channels_that_may_be_time_are_warned_of():
    with pytest.warns(UserWarning, match=r"3 frame\(s\) of 4 channels.*transpose"):
        SSIM()(*pair(1, 3, 4, 16, 16))


def test_a_metric_with_no_reference_judges_its_one_input():
    with pytest.warns(UserWarning, match="the input has values far below"):
        torchvqa.WMBER()(2 * X - 1, torch.zeros(1, 1, 2, 2))
