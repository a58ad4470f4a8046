"""What every metric promises. Point 1, agreement with an oracle, is in each metric's own tests."""

import copy
import functools
import pickle

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchvqa
from tests.dispatch import NONDETERMINISTIC, Recorder, count_operations
from tests.footage import compressed, footage, scaled, ten_bit
from tests.metrics import WITH_CAMBI
from tests.selection import one_in, slow
from torchvqa import stages
from torchvqa.core.call import measure_call
from torchvqa.ops import memo
from torchvqa.ops.filters import blur, gaussian_taps

# Options for 64×64 frames.
SMALL = {
    "ms-ssim": {"scales": 3},
    "pu-ms-ssim": {"scales": 3, "transfer": "hlg"},
    "pu-ssim": {"transfer": "pq"},
    "cnn-iqm": {"input_size": 96},
    "cnn-vqm": {"input_size": 96, "map_size": 12},
}


def wired():
    return torchvqa.MetricGraph(
        stages.SSIMMap(), weights=torch.ones(4, 4).tril(), tubes=stages.Tubes(), temporal=stages.LongTerm()
    )


EYE = "flicker:weighting=eye"
PAPERS = ["vssim", "wqa", "tube-vqa", "saliency-ssim", "cnn-iqm", "cnn-vqm"]
# WMBER takes other inputs, and has its own file.
NAMES = [*[name for name in torchvqa.list_metrics() if name != "wmber"], "wired", EYE]
CASES = [f"{name}{how}" for name in NAMES for how in ("", " on kernels")]
# The quick run gives each point to every fourth case, or for these dear ones every eleventh.
DEAR = (
    "test_it_compiles",
    "test_operations_grow",
    "test_backward_needs",
    "test_forward_stays",
    "test_it_runs",
    "test_one_graph",
)
# Pairings that take over ten seconds, which are slow whenever their turn comes.
DEAREST = {
    "test_it_compiles": ("tube-vqa", "cvvdp"),
    "test_operations_grow": ("cnn-vqm",),
    "test_chunks_equal": ("dists",),
    "test_one_graph": (
        "tube-vqa",
        "wqa",
        "cvvdp",
        "cnn-vqm",
        "saliency-ssim",
        "vmaf-v1",
        "cambi",
        "ssimulacra2",
    ),
}
# Their gradients take ten seconds to build. The quick run holds their kernels to their oracles.
MANY_BUILDS = [f"{name} on kernels" for name in ("cvvdp", "ssimulacra2", "ciede2000", "delta-e-itp")]

# The points that a metric cannot keep, by the start of their tests' names.
EXEMPT = {
    "flicker": {
        "test_the_loss_pushes": "it draws a frame's error towards its neighbours', which may be larger",
        "test_the_loss_keeps_a_gradient_and_is_least_on_a_perfect_output[flicker-one": "one frame scores 0",
        "test_the_loss_keeps_a_gradient_and_is_least_on_a_perfect_output[flicker on kernels-one": "as above",
    },
    "cvvdp": {"test_the_loss_pushes": "its filters mix frames, so that one's error can cancel another's"},
    "vqm": {"test_the_loss_pushes": "it compares a slice's statistics, which one frame's error can restore"},
    "cambi": {"test_stronger_distortion": "CAMBI sees banding alone, and noise hides that"},
}
OF_GRADIENTS = ("test_gradcheck", "test_the_loss", "test_backward", "test_it_trains", "test_recomputation")
OF_GRADIENTS += ("test_a_gpu_repeats",)
_zoom = 1  # of the frames, for a metric that takes no small ones


def pytest_generate_tests(metafunc):
    """Each point starts at another case, so the quick run has every point, and every metric both ways."""
    if "metric" in metafunc.fixturenames:
        point = metafunc.function.__name__
        step = 11 if point.startswith(DEAR) else 4
        shift = [name for name in globals() if name.startswith("test_")].index(point)
        cases = CASES if metafunc.definition.get_closest_marker("cuda") else one_in(step, CASES, shift)
        dearest = next((names for start, names in DEAREST.items() if point.startswith(start)), ())
        cases = [
            slow(case) if isinstance(case, str) and case.startswith((*dearest, *MANY_BUILDS)) else case
            for case in cases
        ]
        metafunc.parametrize("metric", cases, indirect=True)


@pytest.fixture
def metric(request, monkeypatch, create):
    name, _, kernels = request.param.partition(" ")
    monkeypatch.setenv("TORCHVQA_KERNELS", "always" if kernels else "off")
    for test, reason in EXEMPT.get(name.partition(":")[0], {}).items():
        if request.node.name.replace(EYE, "flicker").startswith(test):
            pytest.skip(reason)
    made = wired() if name == "wired" else create(name, **SMALL.get(name, {}))
    if not made.is_differentiable and request.node.name.startswith(OF_GRADIENTS):
        pytest.skip("it has no gradient")
    # VMAF v1 measures chroma only from 320 pixels on.
    monkeypatch.setitem(globals(), "_zoom", {"vmaf-v1": 5}.get(name, -(-made.min_size // 64)))
    return made


@functools.cache
def _clips():
    return [footage(name, 40).to_rgb()[0] for name in ("carphone_distorted", "carphone_pristine")]


def pair(batch=2, frames=3, height=64, width=64):
    """Different crops of real footage."""
    return [
        zoomed(
            torch.stack(
                [clip[:frames, :, 9 * item :, 20 * item :][..., :height, :width] for item in range(batch)]
            )
        )
        for clip in _clips()
    ]


def zoomed(frames):
    return frames.repeat_interleave(_zoom, -1).repeat_interleave(_zoom, -2) if _zoom > 1 else frames


def close(found, expected, tolerance=2e-5):
    torch.testing.assert_close(found, expected, atol=tolerance, rtol=tolerance)


def test_a_batch_equals_its_items_and_inputs_are_kept(metric):
    inputs = pair()
    scores = metric(*inputs)
    assert scores.shape == (2,)
    assert all(torch.equal(used, fresh) for used, fresh in zip(inputs, pair(), strict=True))
    close(scores, torch.cat([metric(*[frames[item, None] for frames in inputs]) for item in range(2)]))


@pytest.mark.parametrize("chunk_size", [1, 3, 17])
def test_chunks_equal_the_whole_clip(metric, chunk_size):
    inputs = pair(frames=20 if _zoom == 1 else 5)
    whole, chunked = metric.analyze(*inputs), metric.analyze(*inputs, chunk_size=chunk_size)
    assert whole.per_frame.shape == inputs[0].shape[:2]
    close([chunked.score, chunked.per_frame, chunked.details], [whole.score, whole.per_frame, whole.details])
    close(chunked.maps, whole.maps, 1e-3)
    close(whole.score, metric(*inputs))


@pytest.mark.filterwarnings("ignore:.*took four dimensions as stills")
def test_stills_are_clips_of_one_frame(metric):
    inputs = pair(frames=1)
    close(metric(*[frames[:, 0] for frames in inputs]), metric(*inputs))


def blurred(video, sigma):
    padded = torch.nn.functional.pad(video.to_float().y, (6,) * 4, "replicate")
    return video.with_planes(blur(padded, gaussian_taps(13, sigma)), video.cb, video.cr)


def noisy(video, deviation):
    return video.to_float().map(lambda plane: plane + deviation * torch.randn_like(plane))


@pytest.mark.parametrize(
    ("distort", "strengths"),
    [(compressed, (22, 34, 46)), (blurred, (0.6, 1.2, 2.4)), (noisy, (0.01, 0.03, 0.09))],
)
def test_stronger_distortion_scores_worse(metric, distort, strengths):
    reference = footage(frames=6) if _zoom == 1 else scaled(footage(frames=2), 400, 328)
    scores = [metric(distort(reference, strength), reference).item() for strength in strengths]
    assert scores == sorted(set(scores), reverse=metric.higher_is_better)
    assert all(metric.score_range[0] <= score <= metric.score_range[1] for score in scores)


AWKWARD = {
    "identical": lambda x, y: (y.clone(), y),
    "constant": lambda x, y: (torch.full_like(x, 0.3), torch.full_like(y, 0.7)),
    "black": lambda x, y: (0 * x, 0 * y),
    "black output": lambda x, y: (0 * x, y),
    "inverted": lambda x, y: (1 - y, y),
    "overshooting": lambda x, y: (3 * x - 1, y),
    "one frame": lambda x, y: (x[:, :1], y[:, :1]),
    "grey": lambda x, y: (x[:, :, :1], y[:, :, :1]),
    "odd size": lambda x, y: pair(height=67, width=81),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_score_and_gradient_are_finite(metric, case):
    distorted, reference = AWKWARD[case](*pair())
    if not metric.is_differentiable:
        assert metric(distorted, reference).isfinite().all()
        return
    if (metric.name, case) == ("vmaf-v1", "grey"):
        pytest.skip("it refuses grey frames, as libvmaf does")
    for function in (metric, metric.as_loss()):
        value = function(distorted.requires_grad_(), reference)
        assert value.isfinite().all()
        assert torch.autograd.grad(value.sum(), distorted)[0].isfinite().all()


def test_the_smallest_size_is_true(metric):
    side = metric.min_size
    frames = [each[..., :side, :side] for each in pair(height=-(-side // _zoom), width=-(-side // _zoom))]
    assert metric(*frames).isfinite().all()
    with pytest.raises(
        torchvqa.InputError, match=rf"at least {side}\b|at least {side}x{side}" if side > 1 else "empty"
    ):
        metric(*[each[..., 1:, _zoom > 1 :] for each in frames])  # CAMBI needs one such side only


def test_nan_reaches_the_score_and_the_gradient_of_its_own_clip(metric):
    distorted, reference = pair()
    distorted[0, 1, 0, -1, -1] = torch.nan
    assert metric(distorted, reference).isnan().tolist() == [True, False]
    if not metric.is_differentiable:
        return
    loss = metric.as_loss()(distorted.requires_grad_(), reference)
    assert torch.autograd.grad(loss, distorted)[0].isnan().any()


def test_gradcheck(metric):
    distorted, reference = (frames.double() for frames in pair(batch=1))
    distorted += 0.01 * torch.randn_like(distorted)  # no ties, and no pixel on the edge of a bin
    assert torch.autograd.gradcheck(
        lambda frames: metric(frames, reference),
        distorted.requires_grad_(),
        eps=1e-7,
        atol=1e-7,
        fast_mode=True,
    )


@pytest.mark.parametrize("case", ["inverted", "overshooting", "one frame"])
def test_the_loss_keeps_a_gradient_and_is_least_on_a_perfect_output(metric, case):
    distorted, reference = AWKWARD[case](*pair())
    loss = metric.as_loss()(distorted.requires_grad_(), reference)
    assert loss.shape == ()
    assert loss > metric.as_loss()(reference, reference)
    assert torch.autograd.grad(loss, distorted)[0].any()


@pytest.mark.parametrize("distort", ["compression", "noise", "blur"])
def test_the_loss_pushes_no_frame_towards_more_error(metric, distort):
    compressed_frames, reference = pair(batch=4, frames=4)
    error = {
        "compression": compressed_frames - reference,
        "noise": 0.05 * torch.randn_like(reference),
        "blur": (reference.roll(1, -1) + reference.roll(-1, -1) - 2 * reference) / 4,
    }[distort]
    strengths = (0.2 + 0.8 * torch.rand(4, 4, 1, 1, 1)).requires_grad_()
    loss = metric.as_loss()(reference + strengths * error, reference)
    assert (torch.autograd.grad(loss, strengths)[0] >= 0).all()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_gives_the_float32_score(metric, dtype):
    halves = [frames.to(dtype) for frames in pair()]
    expected = metric(*[frames.float() for frames in halves])
    with torch.autocast("cpu", dtype):
        close(metric(*halves), expected, 1e-3)
    close(metric.to(dtype)(*halves), expected, 1e-3)


def test_it_has_no_state_and_copies(metric):
    expected = metric(*pair())
    assert not (metric.as_loss() if metric.is_differentiable else metric).state_dict()
    assert not list(metric.parameters())
    for twin in (copy.deepcopy(metric), pickle.loads(pickle.dumps(metric))):
        assert torch.equal(twin(*pair()), expected)


def test_forward_stays_on_a_cuda_device(metric):
    with FakeTensorMode(allow_non_fake_inputs=True):
        frames = torch.empty(2, 3, 3, 64 * _zoom, 64 * _zoom, device="cuda")
        assert metric(frames, torch.empty_like(frames)).device.type == "cuda"


def test_backward_needs_no_values(metric):
    distorted, reference = (frames.to("meta") for frames in pair())
    metric.to("meta").as_loss()(distorted.requires_grad_(), reference).backward()
    assert distorted.grad.shape == distorted.shape


def operations(metric, batch, width):
    frames = torch.empty(batch, 3, 3, 64 * _zoom, width * _zoom, device="meta")
    return count_operations(lambda: metric(frames, frames.clone())).operations


def test_operations_grow_with_neither_the_batch_nor_the_blocks(metric):
    operations(metric, 2, 64)  # loads what is loaded once
    few = operations(metric, 2, 64)
    assert operations(metric, 5, 64) <= few
    if metric.name not in WITH_CAMBI:  # in torch, CAMBI takes each sample of its window
        operations(metric, 2, 128)
        assert operations(metric, 2, 128) <= few


@pytest.mark.cuda
def test_a_gpu_gives_the_cpus_score_and_gradient(metric):
    scores, gradients = [], []
    for device in ("cpu", "cuda"):
        distorted, reference = (frames.to(device) for frames in pair())
        score = metric.to(device)(distorted.requires_grad_(), reference)
        scores.append(score.cpu())
        gradients.append(
            torch.autograd.grad(score.sum(), distorted)[0].cpu()
            if metric.is_differentiable
            else torch.ones(1)
        )
    close(*scores, 1e-4)
    # A rank or a maximum may fall on another pixel, so the measure is the whole gradient's norm.
    assert (gradients[1] - gradients[0]).norm() < 1e-2 * gradients[0].norm()


@pytest.mark.cuda
@pytest.mark.parametrize("depth", [lambda video: video, ten_bit], ids=["8 bits", "10 bits"])
def test_a_gpu_gives_the_cpus_score_of_integer_planes(metric, depth):
    videos = [depth(footage(name, 4).map(zoomed)) for name in ("carphone_distorted", "carphone_pristine")]
    expected = metric(*videos)
    close(metric.to("cuda")(*[video.to("cuda") for video in videos]).cpu(), expected, 1e-4)


@pytest.mark.cuda
def test_a_gpu_repeats_its_gradient(metric, deterministic):
    distorted, reference = (frames.cuda() for frames in pair())
    loss = metric.cuda().as_loss()
    assert torch.equal(
        *[torch.autograd.grad(loss(distorted.requires_grad_(), reference), distorted)[0] for _ in "ab"]
    )


def test_backward_needs_nothing_that_cuda_refuses_as_nondeterministic(metric, deterministic):
    distorted, reference = (frames.to("meta").requires_grad_() for frames in pair())
    with Recorder() as ran:
        for function in (metric.to("meta"), metric.as_loss()):
            function(distorted, reference).sum().backward()
    assert ran.names
    assert not [name for name in ran.names if NONDETERMINISTIC.fullmatch(name)]


def test_it_runs_on_a_device_like_apples(metric, like_mps):
    distorted, reference = (frames.to("meta") for frames in pair())
    with like_mps:
        score = metric.to("meta")(distorted.requires_grad_(), reference)
        found = torch.autograd.grad(score.sum(), distorted)[0] if metric.is_differentiable else score
    assert found.dtype == torch.float32


@pytest.mark.parametrize("backend", ["eager", pytest.param("inductor", marks=pytest.mark.slow)])
def test_it_compiles_whole(metric, backend):
    torch.compiler.reset()
    memo._kept.clear()  # weights must be able to load while tracing
    inputs = pair(batch=1, frames=2)
    close(torch.compile(metric, fullgraph=True, backend=backend)(*inputs), metric(*inputs), 1e-4)


def test_it_trains_after_a_first_call_in_inference_mode(metric):
    memo._kept.clear()
    distorted, reference = pair(batch=1)
    with torch.inference_mode():
        metric(distorted, reference)
    assert torch.autograd.grad(metric.as_loss()(distorted.requires_grad_(), reference), distorted)[0].any()


def test_recomputation_gives_the_same_gradient(metric):
    distorted, reference = pair(batch=1, frames=5)
    losses = [
        metric.as_loss(recompute=choice)(distorted.requires_grad_(), reference) for choice in (False, True)
    ]
    kept, again = (torch.autograd.grad(loss, distorted)[0] for loss in losses)
    assert (again - kept).norm() < 1e-2 * kept.norm()


def test_errors_outside_a_mask_do_not_count(metric):
    reference = pair(batch=1, frames=2, height=64, width=144)[1]
    distorted, mask = reference.clone(), torch.zeros(64, 144)
    distorted[:, 1, ..., 128:], mask[:, :48] = 0, 1
    if "mask" not in metric.accepts:
        with pytest.raises(torchvqa.InputError, match="takes no mask"):
            metric(distorted, reference, mask=mask)
        return
    perfect = metric(reference, reference)
    close(metric(distorted, reference, mask=mask), perfect, 1e-4)
    assert (metric(distorted, reference, mask=1 - mask) - perfect).abs() > 1e-2


@pytest.mark.parametrize("name", [*PAPERS, "flicker", EYE])
@pytest.mark.parametrize("depth", [lambda video: video, ten_bit], ids=["8 bits", "10 bits"])
def test_kernels_give_torchs_scores_of_integer_planes(monkeypatch, name, depth):
    videos, results = [depth(footage(each, 12)) for each in ("carphone_distorted", "carphone_pristine")], []
    for kernels, chunk_size in (("off", None), ("always", 5)):
        monkeypatch.setenv("TORCHVQA_KERNELS", kernels)
        results.append(torchvqa.create(name).analyze(*videos, chunk_size=chunk_size, maps=False).per_frame)
    close(*results, 1e-4)


def test_one_graph_serves_every_batch_size_when_compiled(metric):
    torch.compiler.reset()
    graphs = []
    compiled = torch.compile(metric, fullgraph=True, backend=lambda graph, _: graphs.append(graph) or graph)
    for batch in (5, 7):  # unlike any other size, which torch would take for the same one
        inputs = [frames.repeat(4, 1, 1, 1, 1)[:batch].clone() for frames in pair(frames=2)]
        for frames in inputs:
            torch._dynamo.mark_dynamic(frames, 0)
        close(compiled(*inputs), metric(*inputs), 1e-4)
    assert len(graphs) == 1


def test_one_graph_serves_every_batch_size_when_exported(metric):
    free, inputs = {0: torch.export.Dim("batch", min=2)}, pair(batch=3, frames=2)
    program = torch.export.export(metric, tuple(pair(frames=2)), dynamic_shapes=(free, free))
    close(program.module()(*inputs), metric(*inputs), 1e-4)


# For each metric, options that change what its stages compute.
OTHER = {
    "psnr": {"channels": "luma", "shave": 2},
    "ssim": {"sigma": 1.0},
    "ms-ssim": {"k2": 0.1},
    "mc-ssim": {"block_size": 16},
    "vssim": {"window_size": 4},
    "wqa": {"pixels_per_degree": 20},
    "tube-vqa": {"fps": 10},
    "saliency-ssim": {"sigma": 1.0},
    "cnn-iqm": {"input_size": 64},
    "cnn-vqm": {"input_size": 64},
    "vmaf": {"model": "neg"},
    "vmaf-v1": {"model": "vmaf_v1.0.16_hfr_3d0h"},
    "cambi": {"topk": 0.1},
    "pu-psnr": {"peak": 400},
    "pu-ssim": {"transfer": "hlg"},
    "pu-ms-ssim": {"transfer": "pq"},
    "lpips": {"shorter_side": 48},
    "dists": {"shorter_side": 48, "resize": "authors"},
    "flicker": {"weighting": "eye", "fps": 60},
    "ssimulacra2": {"transfer": "bt1886"},
    "cvvdp": {"fps": 12},
    "xpsnr": {"fps": 60},
    "vqm": {"fps": 10},
    "psnr-hvs": {"pooling": "min"},
    "ciede2000": {"pooling": "min"},
    "delta-e-itp": {"peak": 400},
    "gmsd": {"pooling": "max"},
}


def test_two_settings_in_one_pass_equal_their_lone_scores(metric, create):
    if isinstance(metric, torchvqa.MetricGraph):
        other = torchvqa.MetricGraph(stages.SSIMMap(7), tubes=stages.Tubes())
    else:
        other = create(metric.name, **SMALL.get(metric.name, {}) | OTHER[metric.name])
    inputs = pair(batch=1, frames=5)
    logs, _ = measure_call(
        [metric, other], inputs[0], inputs[1] if metric.needs_reference else None, {}, None, chunk_size=2
    )
    close([log.result().score for log in logs], [metric(*inputs), other(*inputs)])
