import pytest
import torch

import torchvqa
from tests.footage import crop, footage
from tests.training import pair
from torchvqa import WeightedLoss
from torchvqa.training import MeanScore

MASKED = ["mse", "l1", "psnr", "ssim", "ms-ssim:scales=2", "mc-ssim", "vssim", "wqa", "tube-vqa", "flicker"]
MASKED += ["saliency-ssim", "pu-ssim:transfer=pq", "psnr:shave=4", "ssim:pooling=min"]


def value_and_gradient(loss, output, target, mask):
    value = loss(output.requires_grad_(), target, mask=mask)
    return value, torch.autograd.grad(value.sum(), output)[0]


@pytest.mark.parametrize("name", MASKED)
def test_a_clip_with_an_empty_mask_does_not_count(name):
    (output, target), mask = pair(2, 2, 3, 32, 32), torch.ones(2, 1, 32, 32)
    mask[1] = 0
    value, gradient = value_and_gradient(WeightedLoss({name: 1}), output, target, mask)
    alone = value_and_gradient(WeightedLoss({name: 1}), output[:1].detach(), target[:1], mask[:1])
    assert not gradient[1].any()
    torch.testing.assert_close((value, gradient[:1]), alone)
    assert WeightedLoss({name: 1})(output, target, mask=0 * mask) == 0


def test_the_score_of_such_a_clip_is_noted_has_no_gradient_and_joins_no_mean():
    (output, target), mask = pair(2, 3, 32, 32), torch.tensor([1.0, 0.0]).view(2, 1, 1, 1)
    scores, gradient = value_and_gradient(torchvqa.SSIM(), output, target, mask)
    assert gradient.flatten(1).any(1).tolist() == [True, False]
    assert "leaves nothing of a clip" in torchvqa.SSIM().analyze(output, target, mask=mask).notes[0]
    assert MeanScore("ssim")(output, target, mask=mask) == scores[0]


@pytest.mark.parametrize("name", MASKED)
@pytest.mark.parametrize("place", ["left", "corner", "first frame"])
def test_a_mask_at_an_edge_ignores_far_damage(name, place):
    target = pair(1, 2, 1, 32, 160)[1]
    output, mask, loss = target.clone(), torch.zeros(1, 2, 32, 160), WeightedLoss({name: 1})
    output[:, 1, ..., 128:] = 0
    mask[{"left": (..., slice(4)), "corner": (..., -1, 0), "first frame": (0, 0, ..., slice(40))}[place]] = 1
    assert loss(output, target, mask=mask).item() == pytest.approx(loss(target, target).item(), abs=1e-4)


@pytest.mark.parametrize(("name", "side", "columns", "far"), [("ssim", 64, 4, 32), ("ms-ssim", 256, 64, 192)])
def test_a_mask_in_a_windows_border_sees_near_damage_alone(name, side, columns, far):
    target, metric = pair(1, 1, side, side)[1], torchvqa.create(name)
    distant, near, mask = target.clone(), target.clone(), torch.zeros(side, side)
    distant[..., far:], near[..., :columns], mask[:, :columns] = 0, 0, 1
    assert metric(distant, target, mask=mask).item() == pytest.approx(1, abs=1e-4)
    assert metric(near, target, mask=mask) < 0.9


@pytest.mark.parametrize("name", MASKED)
def test_what_is_not_finite_counts_inside_the_mask_alone(name):
    (output, target), mask, loss = pair(1, 2, 1, 32, 160), torch.zeros(32, 160), WeightedLoss({name: 1})
    mask[:, :16] = 1
    expected = loss(output, target, mask=mask).item()
    target[..., 156:], output[..., 150] = torch.nan, torch.inf
    value, gradient = value_and_gradient(loss, output, target, mask)
    assert value.item() == pytest.approx(expected, rel=1e-2 if name == "saliency-ssim" else 1e-4)
    assert gradient.isfinite().all()
    target[..., 8, 8] = torch.nan
    assert loss(output, target, mask=mask).isnan()


def test_nan_may_fill_all_that_a_coarse_mask_leaves_of_a_video():
    x, y = (crop(footage(name, 2), 48, 64) for name in ("carphone_distorted", "carphone_pristine"))
    holed, mask = x.to_float(), torch.tensor([[1.0, 0.0]])
    for plane in holed.planes:
        plane[..., plane.shape[-1] // 2 :] = torch.nan
    assert torchvqa.MCSSIM()(holed, y, mask=mask).isfinite().all()
    exact = mask.repeat_interleave(32, 1).expand(48, 64)
    torch.testing.assert_close(
        torchvqa.PSNR()(holed, y, mask=exact), torchvqa.PSNR()(crop(x, 48, 32), crop(y, 48, 32))
    )
