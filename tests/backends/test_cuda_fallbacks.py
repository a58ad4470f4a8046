"""The check of a GPU kernel's first use, and what runs when a kernel cannot."""

import sys

import pytest
import torch

import torchvqa
from tests.backends.plugin import on_one_gpu
from tests.backends.test_cuda_builds import USUAL, each_kernel, triton
from tests.ops.inputs import textured
from tests.selection import slow
from torchvqa.backends import back_ends, errors
from torchvqa.backends.cuda import route
from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.ssim.definition import ssim_map

pytestmark = on_one_gpu


@pytest.fixture(autouse=True)
def launched(monkeypatch, back_end):
    """Gives the names of the kernels that ran."""
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    return lambda: [launch.name for launch in back_end]


@pytest.fixture
def warnings(monkeypatch, capsys, checked, _no_fallback):
    """Gives the lines on stderr."""
    monkeypatch.setattr(back_ends, "say_once", errors.say_once)
    errors.say_once.cache_clear()
    back_ends._function.cache_clear()
    yield lambda: capsys.readouterr().err.splitlines()
    back_ends._function.cache_clear()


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


def test_a_window_too_large_for_registers_runs_in_torch(launched, warnings):
    assert_as_in_float64(torchvqa.SSIM(window_size=23))
    frames = textured(0, (1, 1, 80, 80))
    assert torchvqa.SSIM(window_size=75)(frames, frames) == 1
    assert (launched(), warnings()) == ([], [])


def test_a_build_is_checked_once(launched, warnings):
    x, y = textured(0, (2, 1, 1, 20, 20))
    counts = []
    for pair in ((x, y), (x[..., 1:], y[..., 1:]), (x.byte(), y.byte())):
        torchvqa.PSNR()(*pair)
        counts.append(launched().count("_squared_error"))
    assert (counts, warnings()) == ([2, 3, 5], [])


@pytest.mark.parametrize(
    ("name", "spoiled", "blamed"),
    [
        ("ssim_means", lambda means, factor: (means[0], means[1] * factor), "ssim_means"),
        (
            "ssim_means_keeping",
            lambda both, factor: ((both[0][0], both[0][1] * factor), both[1]),
            "ssim_means_keeping",
        ),
        (
            "ssim_means_keeping",
            lambda both, factor: (both[0], [kept * factor for kept in both[1]]),
            "ssim_means_backward",
        ),
        ("ssim_means_backward", torch.mul, "ssim_means_backward"),
    ],
    ids=["forward", "keeping", "kept", "backward"],
)
@pytest.mark.parametrize("factor", [1.001, slow(torch.nan)])
def test_a_wrong_kernel_ends_in_the_right_score_and_one_warning(
    monkeypatch, warnings, name, spoiled, blamed, factor
):
    sound = getattr(kernels := pytest.importorskip("torchvqa.ops.ssim.cuda"), name)
    monkeypatch.setattr(kernels, name, lambda *arguments, **kept: spoiled(sound(*arguments, **kept), factor))
    metric, (x, y) = torchvqa.MSSSIM(scales=2, window_size=3), textured(0, (2, 1, 1, 12, 12))
    for _ in range(2):
        assert_as_in_float64(metric)
        torch.testing.assert_close(metric(x / 9 + y, y), metric(x.double() / 9 + y, y.double()).float())
    assert route.is_direct
    fault = f"the kernel {blamed} disagrees with torch on this device"
    assert warnings() == [f"warning: {fault}; going on in torch, which is slower"]


def test_a_failed_build_ends_in_the_right_score_and_one_warning(monkeypatch, warnings):
    attempts = []

    def fail(self, *_, **__):
        attempts.append(self)
        raise RuntimeError("Failed to find C compiler.")

    monkeypatch.setattr(triton.compiler.CompiledKernel, "run", fail)
    metric = torchvqa.MSSSIM(scales=2)
    assert_as_in_float64(metric)
    torch.compiler.reset()
    compiled = torch.compile(metric, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(score_and_gradient(compiled), score_and_gradient(metric))
    (warning,) = warnings()
    assert warning.startswith("warning: Triton cannot build GPU kernels: Failed to find C compiler")
    assert len(attempts) == 10  # the three forms of ssim_means and the two of halve, by both routes


def _refusing(*_):
    raise TypeError("its interface has changed")


@pytest.mark.parametrize("direct", [_refusing, lambda *_: lambda *_, **__: None], ids=["refused", "idle"])
def test_launches_take_tritons_usual_way_if_the_direct_one_fails(monkeypatch, launched, warnings, direct):
    monkeypatch.setattr(route, "is_direct", True)
    monkeypatch.setattr(triton.compiler.CompiledKernel, "__getitem__", direct)
    assert_as_in_float64(torchvqa.SSIM())
    assert ("_gradient" in launched(), route.is_direct, warnings()) == (True, False, [])


def test_a_second_launch_repeats_none_of_tritons_look_ups(monkeypatch, launched):
    expected = score_and_gradient(torchvqa.SSIM())
    monkeypatch.setattr(triton.JITFunction, "run", _refusing)
    torch.testing.assert_close(score_and_gradient(torchvqa.SSIM()), expected, atol=0, rtol=0)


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
        patch.setattr(triton.compiler.CompiledKernel, "run", exhausted)
        with pytest.raises(RuntimeError, match="out of memory"):
            ssim_map(*arguments)
    ssim_map(*arguments)
    assert (launched(), warnings()) == (["_terms"] * 2, [])


@pytest.mark.slow
@each_kernel
def test_a_sound_kernel_passes_the_check_of_its_first_use(kernel, checked):
    for options in USUAL.get(kernel.definition.__name__, [{}]):
        for dtype in (torch.float32, torch.uint8)[: 1 if "backward" in kernel.name else 2]:
            assert kernel.check(torch.device("cpu"), [dtype] * kernel.samples, **options) < 1e-4
