"""Our losses among other people's code."""

import pytest
import torch
from lightning_fabric import Fabric
from torch.utils.data._utils.pin_memory import pin_memory

import torchvqa
from tests.footage import footage
from tests.metrics import FULL_REFERENCE
from tests.training import pair
from torchvqa import SSIM, WeightedLoss

SMALL = {"ms-ssim": ":scales=2", "cnn-iqm": ":input_size=64", "cnn-vqm": ":input_size=64:map_size=8"}


@pytest.mark.parametrize("name", [*FULL_REFERENCE, "mse", "pu-ssim:transfer=pq"])
def test_torch_func_gives_each_clips_gradient(name):
    (output, target), loss = pair(2, 1, 2, 3, 32, 32), WeightedLoss({name + SMALL.get(name, ""): 1})
    found = torch.func.vmap(torch.func.grad(loss))(output, target)
    shared = torch.func.vmap(torch.func.grad(loss), (0, None))(output, target[0])
    for own, x, y in (
        (found[0], output[0], target[0]),
        (found[1], output[1], target[1]),
        (shared[1], output[1], target[0]),
    ):
        (expected,) = torch.autograd.grad(loss(x.requires_grad_(), y), x)
        assert (own - expected).norm() < 1e-2 * expected.norm()


def test_torch_func_takes_stills_and_a_mask():
    (output, target), masks, loss = pair(2, 1, 3, 32, 32), torch.rand(2, 8, 8), SSIM().as_loss()
    found = torch.func.vmap(lambda x, y, mask: loss(x, y, mask=mask))(output, target, masks)
    torch.testing.assert_close(found[1], loss(output[1], target[1], mask=masks[1]))


@pytest.mark.parametrize("own", ["none", "mean"])
def test_a_foreign_term_gives_a_loss_for_each_clip(own):
    x, y = pair(2, 3, 32, 32)
    x[1] += 0.1
    loss = WeightedLoss([("ssim", 1), (torch.nn.L1Loss(reduction=own), 1)], reduction="none")
    torch.testing.assert_close(loss(x, y), 1 - SSIM()(x, y) + (x - y).abs().mean((1, 2, 3)))


def test_an_unreduced_foreign_term_is_summed_over_clips_as_ours_are():
    inputs = pair(2, 3, 32, 32)
    terms = WeightedLoss([("l1", 1), (torch.nn.L1Loss(reduction="none"), 1)], "sum").terms(*inputs)
    torch.testing.assert_close(terms["L1Loss"], terms["l1"])


@pytest.mark.parametrize(("own", "outer"), [("sum", "mean"), ("mean", "sum")])
def test_a_term_keeps_its_reduction(own, outer):
    term, inputs = SSIM().as_loss(own), pair(2, 3, 32, 32)
    torch.testing.assert_close(WeightedLoss([(term, 1)], outer)(*inputs), term(*inputs))


def test_a_term_keeps_its_recomputation_and_a_sum_has_no_clips():
    assert WeightedLoss({SSIM().as_loss(recompute=3): 1, "l1": 1}).recomputed_frames == 3
    with pytest.raises(torchvqa.OptionError, match="no loss for each clip"):
        WeightedLoss({SSIM().as_loss("sum"): 1}, "none")


@pytest.mark.parametrize("precision", ["bf16-true", "bf16-mixed", "64-true"])
def test_fabric_casts_a_video(precision):
    class Brighten(torch.nn.Linear):
        def forward(self, video):
            self.seen = video.y.dtype
            return video.with_planes(video.y + self.bias / 100, video.cb, video.cr)

    video, fabric = footage(frames=2).to_float(), Fabric(accelerator="cpu", precision=precision)
    network = fabric.setup(Brighten(1, 1))
    fabric.backward(SSIM().as_loss()(network(fabric.to_device(video)), video))
    assert network.seen == (torch.float64 if precision == "64-true" else torch.bfloat16)
    assert network.bias.grad.isfinite().all()
    assert video.y.dtype == torch.float32


def test_a_loader_pins_every_plane(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda self: self.to("meta"))  # pinning needs a GPU
    pinned, _ = pin_memory((footage(), footage()))
    assert [plane.is_meta for plane in pinned.planes] == [True] * 3
    assert pinned.fps == footage().fps
