"""The short way of a plain call gives what the chunk loop does."""

import pytest
import torch

import torchvqa
from tests.ops.inputs import textured
from torchvqa.core.call import plain_call

SHAPES = [(2, 3, 16, 20), (2, 1, 16, 20), (2, 4, 3, 16, 20), (1, 1, 1, 11, 11)]


@pytest.mark.parametrize("shape", SHAPES)
def test_it_has_the_loops_digits(either_way, shape):
    metric, (x, y) = torchvqa.SSIM(), textured(0, (2, *shape))
    assert torch.equal(plain_call(metric, x, y, None), metric.analyze(x, y, maps=False).score)
    for reduction in ("mean", "none"):
        short, long = (
            metric.as_loss(reduction)(x.requires_grad_(), y, **how) for how in ({}, {"mask": None})
        )
        assert torch.equal(short, long)
        assert torch.equal(*[torch.autograd.grad(loss.sum(), x)[0] for loss in (short, long)])


class Halved(torchvqa.SSIM):
    def pool(self, values):
        return super().pool({name: each / 2 for name, each in values.items()})


@pytest.mark.parametrize(
    "metric",
    [
        Halved(),
        torchvqa.SSIM(channels="luma"),
        torchvqa.SSIM(channels="studio-luma"),
        torchvqa.SSIM(shave=1),
        torchvqa.SSIM(pooling="min"),
        torchvqa.SSIM(data_range=2),
    ],
)
def test_no_option_is_passed_over(metric):
    x, y = textured(0, (2, *SHAPES[2]))
    assert torch.equal(metric(x, y), metric.analyze(x, y, maps=False).score)
    assert not torch.equal(metric(x, y), torchvqa.SSIM()(x, y))


def test_it_still_warns_of_a_wrong_range_and_refuses_bad_frames():
    x, y = textured(0, (2, *SHAPES[0]))
    with pytest.warns(UserWarning, match="data_range=255"):
        torchvqa.SSIM().as_loss()(255 * x, 255 * y)
    for pair in [(x, y[:1]), (x[..., :10], y[..., :10]), (x[:0], y[:0]), (x[0, 0], y[0, 0]), (x, None)]:
        with pytest.raises(torchvqa.InputError):
            torchvqa.SSIM()(*pair)
