"""The CUDA back end as a whole, in Triton's interpreter. `test_cuda` runs these with `on_triton`."""

import sys

import pytest
import torch
from triton.runtime.interpreter import InterpretedFunction

import torchvqa
from tests.backends.test_cuda_builds import KERNELS, USUAL
from tests.footage import banded, compressed, footage
from tests.ops.inputs import textured
from tests.selection import slow
from torchvqa.backends import back_ends, errors, operation
from torchvqa.backends.cuda import strips
from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.block_search import cuda as blocks
from torchvqa.ops.block_search.definition import whole_numbers
from torchvqa.ops.block_ssim.definition import block_ssim
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.squared_error.definition import squared_error
from torchvqa.ops.ssim import cuda as ssim_kernels
from torchvqa.ops.ssim.definition import ssim_map, ssim_means


@pytest.fixture(autouse=True)
def launched(monkeypatch, _on_triton):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    names, run = [], InterpretedFunction.run
    monkeypatch.setattr(
        InterpretedFunction, "run", lambda self, *a, **k: names.append(self.__name__) or run(self, *a, **k)
    )
    return names


@pytest.fixture
def warnings(monkeypatch, capsys, checked, _no_fallback):
    """Gives the lines on stderr."""
    monkeypatch.setattr(operation, "say_once", errors.say_once)
    errors.say_once.cache_clear()
    back_ends._function.cache_clear()
    yield lambda: capsys.readouterr().err.splitlines()
    back_ends._function.cache_clear()


def videos(height=48, width=64):
    reference = footage("bikes", 3, 30)
    return [
        video.with_planes(
            *[
                plane[..., : height // step, : width // step]
                for plane, step in zip(video.planes, (1, 2, 2), strict=True)
            ]
        )
        for video in (compressed(reference, 40), reference)
    ]


def score_and_gradient(metric, dtype=torch.float32):
    reference = textured(0, (1, 2, 1, 36, 40)).to(dtype)
    distorted = (reference + 0.2 * textured(1, reference.shape)).requires_grad_()
    score = metric(distorted, reference)
    return score, torch.autograd.grad(score.sum(), distorted)[0]


def assert_as_in_float64(metric):
    for found, expected in zip(
        score_and_gradient(metric), score_and_gradient(metric, torch.float64), strict=True
    ):
        assert (found - expected).norm() < 1e-4 * expected.norm()


@pytest.mark.parametrize("name", ["psnr", slow("ssim"), slow("ms-ssim"), "mc-ssim", "vmaf"])
def test_a_metric_gives_the_cpus_score_of_a_video(monkeypatch, launched, name):
    metric = torchvqa.create(name, **{"scales": 3} if name == "ms-ssim" else {})
    pair = videos(*(192, 200) if name == "mc-ssim" else ())  # large enough for a pyramid
    found = metric.analyze(*pair, maps=False)
    assert launched
    monkeypatch.setenv("TORCHVQA_KERNELS", "off")
    expected = metric.analyze(*pair, maps=False)
    torch.testing.assert_close(
        [found.per_frame, found.details], [expected.per_frame, expected.details], atol=1e-5, rtol=1e-5
    )


@pytest.mark.slow
def test_vmaf_v1_gives_the_cpus_features(monkeypatch, launched):
    reference = banded(216, 160, 1)
    found = torchvqa.VMAFV1().analyze(pair := compressed(reference, 35), reference, maps=False).details
    assert ("_banding_map" in launched, found["cambi"].item() > 0) == (True, True)
    monkeypatch.setenv("TORCHVQA_KERNELS", "off")
    torch.testing.assert_close(
        found, torchvqa.VMAFV1().analyze(pair, reference).details, atol=1e-5, rtol=1e-5
    )


@pytest.mark.parametrize("name", ["ms-ssim", slow("vmaf")])
def test_a_metric_gives_the_cpus_gradient(launched, name):
    assert_as_in_float64(torchvqa.MSSSIM(scales=2) if name == "ms-ssim" else torchvqa.VMAF(clip=False))
    assert {"_gradient", "_spread"} <= set(launched)


def test_no_digit_depends_on_the_batch_or_on_the_lanes_of_a_program(monkeypatch):
    x, y = textured(0, (2, 3, 20, 70))
    vectors = torch.zeros(3, 2, 8, 2, dtype=torch.int64)

    def results(count):
        pair = x[:count], y[:count]
        means = ssim_means(*pair, UNSCALED, UNSCALED, (0.5, 0.5), 1e-4, 9e-4)
        return [each[:2] for each in (*means, block_ssim(*pair, vectors[:count], (8, 8), 1e-4, 9e-4))]

    expected = results(3)
    monkeypatch.setattr(strips, "LANES", 128)
    monkeypatch.setattr(blocks, "LANES", 256)
    assert all(map(torch.equal, results(2), expected))


def test_a_plane_of_more_strips_than_are_added_at_once():
    x, y = textured(0, (2, 2, 70, 1100))
    torch.testing.assert_close(squared_error(x, y, UNSCALED, UNSCALED), (x - y).square().mean((1, 2)))


@pytest.mark.parametrize("strides", [(1 << 30, 8, 1), (8, 1 << 30, 1)])
def test_offsets_past_32_bits(strides):
    codes = torch.empty((1 << 31) + 32, dtype=torch.uint8).as_strided((3, 3, 8), strides)  # pages untouched
    codes.copy_(textured(0, codes.shape) * 255)
    assert torch.equal(whole_numbers(codes, UNSCALED, 1), codes.float())


def test_a_window_too_large_for_registers_runs_in_torch(launched, warnings):
    assert_as_in_float64(torchvqa.SSIM(window_size=23))
    frames = textured(0, (1, 1, 80, 80))
    assert torchvqa.SSIM(window_size=75)(frames, frames) == 1
    assert (launched, warnings()) == ([], [])


def test_a_build_is_checked_once(launched, warnings):
    x, y = textured(0, (2, 1, 1, 20, 20))
    counts = []
    for pair in ((x, y), (x[..., 1:], y[..., 1:]), (x.byte(), y.byte())):
        torchvqa.PSNR()(*pair)
        counts.append(launched.count("_squared_error"))
    assert (counts, warnings()) == ([2, 3, 5], [])


@pytest.mark.parametrize("name", ["ssim_means", "ssim_means_backward"])
@pytest.mark.parametrize("factor", [1.001, slow(torch.nan)])
def test_a_wrong_kernel_ends_in_the_right_score_and_one_warning(monkeypatch, warnings, name, factor):
    sound = getattr(ssim_kernels, name)

    def wrong(*arguments):
        results = sound(*arguments)
        return results * factor if name.endswith("backward") else (results[0], results[1] * factor)

    monkeypatch.setattr(ssim_kernels, name, wrong)
    for _ in range(2):
        assert_as_in_float64(torchvqa.MSSSIM(scales=2, window_size=3))
    assert warnings() == [
        f"warning: the kernel {name} disagrees with torch on this device; going on in torch, which is slower"
    ]


def test_a_failed_build_ends_in_the_right_score_and_one_warning(monkeypatch, warnings):
    attempts = []

    def fail(self, *_, **__):
        attempts.append(self)
        raise RuntimeError("Failed to find C compiler.")

    monkeypatch.setattr(InterpretedFunction, "run", fail)
    metric = torchvqa.MSSSIM(scales=2)
    assert_as_in_float64(metric)
    torch.compiler.reset()
    compiled = torch.compile(metric, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(score_and_gradient(compiled), score_and_gradient(metric))
    (warning,) = warnings()
    assert warning.startswith("warning: Triton cannot build GPU kernels: Failed to find C compiler")
    assert len(attempts) == 4  # ssim_means and halve, forward and backward


def test_without_triton_too(monkeypatch, warnings):
    for name in [name for name in sys.modules if name.startswith("torchvqa.") and ".cuda" in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "triton", None)
    assert_as_in_float64(torchvqa.MSSSIM(scales=2))
    (warning,) = warnings()
    assert "triton" in warning


def test_running_out_of_memory_does_not_condemn_a_kernel(monkeypatch, launched, warnings):
    def exhausted(*_, **__):
        raise RuntimeError("Triton Error [CUDA]: out of memory")

    arguments = *textured(0, (2, 1, 12, 12)), UNSCALED, UNSCALED, gaussian_taps(3, 1), 1e-4, 9e-4
    with monkeypatch.context() as patch:
        patch.setattr(InterpretedFunction, "run", exhausted)
        with pytest.raises(RuntimeError, match="out of memory"):
            ssim_map(*arguments)
    ssim_map(*arguments)
    assert (launched, warnings()) == (["_terms"] * 2, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel", [kernel for kernel in KERNELS if "cuda" in kernel.back_ends], ids=lambda kernel: kernel.name
)
def test_a_sound_kernel_passes_the_check_of_its_first_use(kernel, checked):
    for options in USUAL.get(kernel.definition.__name__, [{}]):
        for dtype in (torch.float32, torch.uint8)[: 1 if "backward" in kernel.name else 2]:
            assert kernel.check(torch.device("cpu"), [dtype] * kernel.samples, **options) < 1e-4
