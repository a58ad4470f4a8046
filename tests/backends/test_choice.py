"""When a kernel runs, and that torch's other ways to differentiate and trace still work."""

import pytest
import torch
from torch.autograd import forward_ad

import torchvqa
from tests.footage import compressed, footage, scaled
from torchvqa.ops.decimation.definition import halve
from torchvqa.scoring.job import Job

ON_KERNELS = {
    "psnr": {"squared_error.squared_error"},
    "ssim": {"window.forward"},
    "ms-ssim": {"window.forward", "decimation.forward"},
    "mc-ssim": {
        "window.forward",
        "decimation.forward",
        "block_search.whole_numbers",
        "block_search.search",
        "block_ssim.block_ssim",
        "ranks.extreme_mean",
    },
}


def pair(side=32, dtype=torch.float32):
    reference = torch.rand(1, 1, side, side, dtype=dtype)
    return reference + 0.1 * torch.randn_like(reference), reference


@pytest.mark.parametrize("name", ON_KERNELS)
def test_a_large_call_runs_on_kernels_by_default(launched, name):
    torchvqa.create(name)(*pair(512))
    assert set(launched) == ON_KERNELS[name]


@pytest.mark.parametrize(
    ("setting", "side", "dtype", "expected"),
    [
        ("", 64, torch.float32, False),
        ("always", 64, torch.float32, True),
        ("always", 64, torch.float64, False),
        ("OFF", 512, torch.float32, False),
    ],
)
def test_tensors_follow_the_environment(monkeypatch, launched, setting, side, dtype, expected):
    monkeypatch.setenv("TORCHVQA_KERNELS", setting)
    for function in (torchvqa.SSIM(), torchvqa.stages.SSIMMap()):
        launched.clear()
        function(*pair(side, dtype))
        assert bool(launched) == expected


@pytest.mark.parametrize(
    ("setting", "mode", "expected"),
    [
        ("", "auto", False),
        ("", "always", True),
        ("always", "auto", True),
        ("always", "never", False),
        ("off", "always", True),
    ],
)
def test_files_follow_the_flag_and_then_the_environment(
    monkeypatch, cli, ladder, launched, setting, mode, expected
):
    monkeypatch.setenv("TORCHVQA_KERNELS", setting)
    assert cli("score", ladder / "crf32.mp4", "-r", ladder / "source.y4m", "--compile", mode)[0] == 0
    assert bool(launched) == expected


def test_a_job_is_large_by_all_its_frames_and_files(monkeypatch, ladder, launched):
    encode, source = ladder / "crf32.mp4", ladder / "source.y4m"
    video = torchvqa.read_video(source)
    monkeypatch.setattr("torchvqa.backends.choice.LEAST_FILE_PIXELS", 2 * video.y.numel())
    torchvqa.score(encode, source, "psnr")
    assert not launched
    torchvqa.score_many([encode, encode], source, "psnr")
    assert launched
    assert Job.of({}, {}).worth_kernels(2 * video.y.numel())


def test_a_resumed_batch_chooses_as_the_whole_one_did(monkeypatch, ladder, launched, tmp_path):
    rows = [f"{ladder}/crf{crf}.mp4,{ladder}/source.y4m" for crf in (20, 32)]
    pixels = torchvqa.read_video(ladder / "source.y4m").y.numel()
    monkeypatch.setattr("torchvqa.backends.choice.LEAST_FILE_PIXELS", 2 * pixels)
    for count in (1, 2):
        (tmp_path / "pairs.csv").write_text("\n".join(["distorted,reference", *rows[:count]]))
        assert torchvqa.batch(tmp_path / "pairs.csv", tmp_path / "results.jsonl", "psnr").scored == 1
        assert bool(launched) == (count == 2)


def test_a_mistyped_setting_is_refused(monkeypatch, cli, ladder):
    monkeypatch.setenv("TORCHVQA_KERNELS", "of")
    status, _, errors = cli("score", ladder / "crf32.mp4", "-r", ladder / "source.y4m")
    assert (status, errors.strip()) == (2, "error: TORCHVQA_KERNELS must be auto, always or off, got 'of'")
    with pytest.raises(ValueError, match="TORCHVQA_KERNELS"):
        torchvqa.SSIM()(*pair())


def second_derivative(function, x, y):
    (slope,) = torch.autograd.grad(function(x.requires_grad_(), y).sum(), x, create_graph=True)
    return torch.autograd.grad(slope.square().sum(), x)[0]


def both_sides(function, x, y):
    return torch.cat(torch.autograd.grad(function(x.requires_grad_(), y.requires_grad_()).sum(), (x, y)))


def under_other_defaults(function, x, y):
    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            return both_sides(function, x, y)
    finally:
        torch.set_default_dtype(torch.float32)


def compiled_backward(function, x, y):
    torch.compiler.reset()
    return both_sides(torch.compile(function, fullgraph=True, backend="aot_eager"), x, y)


@pytest.mark.parametrize("use", [second_derivative, both_sides, compiled_backward])
@pytest.mark.parametrize("stage", [torchvqa.MSSSIM(scales=2), torchvqa.stages.VIF()], ids=["ms-ssim", "vif"])
def test_autograd_gives_what_float64_does(monkeypatch, launched, stage, use):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    inputs = pair(33)
    expected = use(stage, *[each.double() for each in inputs])
    assert (use(stage, *inputs) - expected).norm() < 1e-3 * expected.norm()
    assert "window.forward" in launched


def test_torchs_default_type_and_device_do_not_matter(monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    inputs = pair()
    assert torch.equal(under_other_defaults(torchvqa.SSIM(), *inputs), both_sides(torchvqa.SSIM(), *inputs))


def test_functional_transforms_get_the_definition(monkeypatch, launched):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    (x, y), scale = pair(), (1.0, 0.0)

    def half(frames):
        return halve(frames, scale, False)

    expected = torch.nn.functional.avg_pool2d(y, 2)
    torch.testing.assert_close(torch.func.jvp(half, (x,), (y,))[1], expected)
    torch.testing.assert_close(torch.func.vmap(half)(y), expected)
    torch.testing.assert_close(
        torch.func.grad(lambda frames: half(frames).sum())(x), torch.full_like(x, 0.25)
    )
    with forward_ad.dual_level():
        torch.testing.assert_close(forward_ad.unpack_dual(half(forward_ad.make_dual(x, y))).tangent, expected)
    assert not launched


def test_an_exported_metric_holds_no_kernel(monkeypatch):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    program = torch.export.export(torchvqa.SSIM(), inputs := pair())
    assert "torchvqa" not in program.graph_module.code
    torch.testing.assert_close(program.module()(*inputs), torchvqa.SSIM()(*inputs))


@pytest.mark.parametrize("name", ["mc-ssim", "vmaf"])
def test_large_frames_in_chunks_equal_their_definition(monkeypatch, name):
    """Only frames this large reach the frame before in pieces."""
    reference = scaled(footage("bikes", 5, 30), 1400, 800)
    metric, distorted = torchvqa.create(name), compressed(reference, 35)
    found = metric.analyze(distorted, reference, chunk_size=3, maps=False)
    monkeypatch.setenv("TORCHVQA_KERNELS", "off")
    expected = metric.analyze(distorted, reference, chunk_size=1, maps=False)
    torch.testing.assert_close(found.details, expected.details, atol=3e-5, rtol=3e-5)


def test_planes_of_unlike_shapes_never_reach_a_kernel(monkeypatch, launched):
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    with pytest.raises(RuntimeError, match="must match"):
        torchvqa.stages.SSIMMap().compare(torch.rand(3, 32, 32), torch.rand(2, 32, 32))
    assert not launched
