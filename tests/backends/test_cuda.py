"""The CUDA back end as a whole, compiled, on the executor of PTX."""

import pytest
import torch

import torchvqa
from tests.backends.plugin import on_each_gpu, on_one_gpu
from tests.footage import banded, compressed, footage
from tests.metrics.test_contract import SMALL
from tests.ops.inputs import textured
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
@pytest.mark.parametrize("name", torchvqa.list_metrics())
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
def test_no_digit_depends_on_the_batch():
    x, y = textured(0, (2, 3, 20, 70))
    vectors = torch.zeros(3, 2, 8, 2, dtype=torch.int64)

    def results(count):
        pair = x[:count], y[:count]
        means = (
            *ssim_means(*pair, UNSCALED, UNSCALED, (0.5, 0.5), 1e-4, 9e-4),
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
