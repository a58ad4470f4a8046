"""The CUDA back end as a whole, compiled, on the executor of PTX."""

from contextlib import nullcontext

import pytest
import torch

import torchvqa
from tests.backends.plugin import ON_PTX, on_each_gpu, on_one_gpu
from tests.dispatch import Recorder
from tests.footage import banded, compressed, footage
from tests.metrics.test_contract import SMALL
from tests.ops.inputs import textured
from tests.selection import slow
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.banding.definition import modes
from torchvqa.ops.block_search.definition import whole_numbers
from torchvqa.ops.block_ssim.definition import block_ssim
from torchvqa.ops.squared_error.definition import squared_error
from torchvqa.ops.ssim.definition import ssim_means

triton = pytest.importorskip("triton")
tl = triton.language


@pytest.fixture(autouse=True)
def _on_kernels(monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")


DEAR = ("cvvdp", "ssimulacra2")  # each has a dozen builds


def videos(name):
    """Large enough for the metric's pyramid, and for CAMBI with bands."""
    if name in ("cambi", "vmaf-v1"):
        reference = banded(216, 160, 2)
        return compressed(reference, 35), reference
    height, width = (192, 200) if name == "mc-ssim" else (48, 64)
    reference = footage("bikes", 3, 30)
    sizes = (height, width), *[(height // 2, width // 2)] * 2
    return [
        video.with_planes(*[plane[..., :h, :w] for plane, (h, w) in zip(video.planes, sizes, strict=True)])
        for video in (compressed(reference, 40), reference)
    ]


def both_ways(monkeypatch, compute):
    found = compute()
    monkeypatch.setenv("TORCHVQA_KERNELS", "off")
    return found, compute()


@on_each_gpu
@pytest.mark.parametrize("name", [slow(name) if name in DEAR else name for name in torchvqa.list_metrics()])
def test_a_metric_gives_torchs_score_and_gradient(monkeypatch, back_end, create, name):
    metric, (distorted, reference) = create(name, **SMALL.get(name, {})), videos(name)
    if name == "wmber":
        reference = (textured(0, (1, 3, 3, 4)) < 0.3).float()
    inputs = [reference] if metric.needs_reference or name == "wmber" else []

    def results():
        result = metric.analyze(distorted, *inputs, maps=False)
        if not metric.is_differentiable:
            return [result.per_frame, result.details], []
        # Noise keeps the samples off ties, which rounding would decide.
        frames = distorted.to_float().map(lambda y: (y + 0.01 * textured(1, y.shape)).requires_grad_())
        losses = metric(frames, *inputs).sum(), metric.as_loss()(frames, *inputs)
        gradients = [torch.autograd.grad(loss, frames.y)[0] for loss in losses]
        return [result.per_frame, result.details, *losses], gradients

    found, expected = both_ways(monkeypatch, results)
    assert back_end
    torch.testing.assert_close(found[0], expected[0], atol=2e-5, rtol=2e-5)
    for gradient, truth in zip(found[1], expected[1], strict=True):
        assert (gradient - truth).norm() < 1e-3 * truth.norm()


@on_one_gpu
@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("mask", [None, torch.ones(4, 4).tril()], ids=["means", "maps"])
@pytest.mark.parametrize("metric", [torchvqa.SSIM(), torchvqa.MSSSIM(scales=2)], ids=["ssim", "ms-ssim"])
def test_backward_takes_the_factors_that_forward_kept(monkeypatch, back_end, metric, mask, sides):
    pair = textured(0, (1, 1, 24, 30)), textured(0, (1, 1, 24, 30)) + 0.2 * textured(1, (1, 1, 24, 30))
    trained = [frames.requires_grad_() for frames in pair[:sides]]

    def gradients():
        loss = metric.as_loss()(*pair, mask=mask)
        back_end.clear()
        return torch.stack(torch.autograd.grad(loss, trained)), {launch.name for launch in back_end}

    (found, launched), (expected, _) = both_ways(monkeypatch, gradients)
    assert launched - {"_spread"} == {"_gradient"}
    assert (found - expected).norm() < 1e-4 * expected.norm()


def _twice(scores, x):
    return torch.autograd.grad(torch.autograd.grad(scores.sum(), x, create_graph=True)[0].square().sum(), x)


UNUSUAL_GRADIENTS = {
    "negated by a flag": lambda scores, x: torch.autograd.grad(scores, x, torch.tensor([2j]).conj().imag),
    "zero by a flag": lambda scores, x: torch.autograd.grad(scores.sgn().sum() + x.sum(), x),
    "second": _twice,
}


@pytest.mark.parametrize("back_end", ["cpu", ON_PTX[0]], indirect=True)
@pytest.mark.parametrize("kind", UNUSUAL_GRADIENTS)
def test_a_kernel_takes_every_gradient_that_torch_does(monkeypatch, kind):
    x, y = textured(0, (2, 1, 14, 14))
    settings = UNSCALED, UNSCALED, torchvqa.SSIM().similarity.taps, 1e-4, 9e-4, 0
    found, expected = both_ways(
        monkeypatch, lambda: UNUSUAL_GRADIENTS[kind](ssim_means(x.requires_grad_(), y, *settings)[0], x)[0]
    )
    assert (found - expected).norm() <= 1e-4 * expected.norm()


@on_one_gpu
@pytest.mark.parametrize("how", ["recomputed", "compiled", "watched"])
def test_other_ways_to_run_a_loss_give_its_gradient(checked, how):
    x, y = textured(0, (2, 1, 3, 1, 14, 14))
    loss = torchvqa.SSIM().as_loss(recompute=how == "recomputed")
    torch.compiler.reset()
    loss = torch.compile(loss, fullgraph=True, backend="aot_eager") if how == "compiled" else loss
    with Recorder() if how == "watched" else nullcontext() as seen:
        (found,) = torch.autograd.grad(loss(x.requires_grad_(), y), x)
    (expected,) = torch.autograd.grad(torchvqa.SSIM().as_loss()(x.double(), y.double()), x)
    assert (found - expected).norm() < 1e-4 * expected.norm()
    assert seen is None or {"ssim_means", "ssim_means_backward"} <= set(seen.names)


@on_one_gpu
def test_no_digit_depends_on_the_batch():
    x, y = textured(0, (2, 3, 20, 70))
    vectors = torch.zeros(3, 2, 8, 2, dtype=torch.int64)

    def results(count):
        pair = x[:count], y[:count]
        means = (
            *ssim_means(*pair, UNSCALED, UNSCALED, (0.5, 0.5), 1e-4, 9e-4, 0),
            squared_error(*pair, UNSCALED, UNSCALED),
        )
        return [each[:2] for each in (*means, block_ssim(*pair, vectors[:count], (8, 8), 1e-4, 9e-4))]

    expected = results(3)
    assert all(map(torch.equal, results(2), expected))


@on_one_gpu
def test_a_plane_of_more_strips_than_are_added_at_once():
    x, y = textured(0, (2, 2, 70, 1100))
    torch.testing.assert_close(squared_error(x, y, UNSCALED, UNSCALED), (x - y).square().mean((1, 2)))


@on_one_gpu
@pytest.mark.parametrize("strides", [(1 << 30, 8, 1), (8, 1 << 30, 1), (1 << 31, 8, 1), (8, 1 << 31, 1)])
def test_offsets_and_strides_past_31_bits(strides):
    codes = torch.empty((1 << 32) + 32, dtype=torch.uint8).as_strided((3, 3, 8), strides)  # pages untouched
    codes.copy_(textured(0, codes.shape) * 255)
    assert torch.equal(whole_numbers(codes, UNSCALED, 1), codes.float())
    assert torch.equal(modes(codes, True), modes.__wrapped__(codes, True))


def test_any_other_number_past_31_bits_is_left_to_torch():
    values = torch.empty(1, 1 << 31, device="meta")
    with pytest.raises(NoKernelError):
        pytest.importorskip("torchvqa.ops.ranks.cuda").extreme_mean(values, 5, True)


@triton.jit
def _lagging(out):
    newer = tl.full((), 0, tl.int32)
    older = newer
    for step in range(tl.program_id(0) + 3):
        older, newer = newer, step
    tl.store(out, older)


@on_one_gpu
def test_a_loop_that_drops_a_name_fails_any_test_that_builds_it():
    with pytest.raises(pytest.fail.Exception, match="_lagging does not carry older"):
        _lagging[(1,)](torch.zeros(1, dtype=torch.int32))
