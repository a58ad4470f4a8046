import gc
import json
import math
import subprocess
import sys
import weakref

import pytest
import torch
import torchmetrics
from torch.utils.data import DataLoader

import torchvqa
from examples import enhancer, learned_codec
from tests.dispatch import count_operations
from tests.footage import crop, footage
from tests.metrics import needs_weights
from tests.training.ddp_validation import samples
from torchvqa import WeightedLoss, stages
from torchvqa.media.writer import write_video
from torchvqa.training import ClipDataset, MeanScore


def test_a_weighted_loss_is_the_sum_of_its_terms():
    x, y = samples()
    terms = WeightedLoss({"ssim": 2, "l1": 3, "mse": 5, torch.nn.SmoothL1Loss(): 7}).terms(x, y)
    expected = [
        1 - torchvqa.SSIM()(x, y).mean(),
        (x - y).abs().mean(),
        (x - y).square().mean(),
        (x - y).square().mean() / 2,
    ]
    total = sum(weight * term for weight, term in zip((2, 3, 5, 7), expected, strict=True))
    torch.testing.assert_close(list(terms.values()), [*expected, total])
    assert WeightedLoss({"ssim": 1, "l1": 1}, "none")(x, y).shape == (5,)


def test_a_weighted_loss_recomputes():
    x, y = samples()
    losses = [
        WeightedLoss({"wqa": 1, "mse": 9}, recompute=each)(x.requires_grad_(), y) for each in (False, 1)
    ]
    torch.testing.assert_close(*[torch.autograd.grad(loss, x)[0] for loss in losses])


def test_terms_share_their_stages():
    def operations(terms):
        return count_operations(lambda: WeightedLoss(terms)(*samples())).operations

    assert operations({"wqa": 1, "tube-vqa": 1}) < operations({"tube-vqa": 1}) + operations({"wqa": 1}) / 4


def test_given_vectors_replace_the_search():
    x, y = footage("carphone_distorted"), footage()
    vectors, metric = stages.BlockMotion()(y), torchvqa.TubeVQA()
    assert metric(x, y, vectors=vectors) == metric(x, y) != metric(x, y, vectors=vectors + 3)
    flow = vectors.repeat_interleave(8, 2).repeat_interleave(8, 3).float()
    assert metric(x, y, vectors=flow) == metric(x, y)


def test_frames_that_a_mask_leaves_empty_do_not_count():
    (x, y), mask = samples(), torch.tensor([1.0, 0.0]).view(1, 2, 1, 1)
    for name in ("psnr", "ssim", "wqa", "vssim"):
        metric = torchvqa.create(name)
        torch.testing.assert_close(metric(x, y, mask=mask), metric(x[:, :1], y[:, :1]))


def test_the_gradient_reaches_each_plane_of_a_video():
    output = footage("carphone_distorted").to_float().map(torch.Tensor.requires_grad_)
    WeightedLoss({"mc-ssim": 1})(output, footage()).backward()
    assert all(plane.grad.any() for plane in output.planes)


def test_a_checkpoint_does_not_know_of_the_loss():
    with_loss = enhancer.Enhancer(WeightedLoss(dict.fromkeys(("vmaf", "cnn-vqm", "tube-vqa"), 1)))
    assert with_loss.state_dict().keys() == enhancer.Enhancer(None).state_dict().keys()


def test_a_collection_keeps_metrics_apart_that_start_equal():
    (x, y), names = samples(), ["ssim", "vssim"]
    collection = torchmetrics.MetricCollection({name: MeanScore(name) for name in names})
    collection.update(y[:1], y[:1])
    collection.update(x, y)
    expected = {name: (torchvqa.create(name)(x, y).sum() + 1) / 6 for name in names}
    torch.testing.assert_close(collection.compute(), expected)
    collection.reset()
    torch.testing.assert_close(collection(x, y)["ssim"], torchvqa.SSIM()(x, y).mean())


@pytest.mark.slow
def test_two_processes_give_the_figures_of_one(tmp_path):
    command = [sys.executable, "-m", "tests.training.ddp_validation", str(tmp_path)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=300)
    ssim, psnr = (torchvqa.create(name)(*samples()).mean().item() for name in ("ssim", "psnr"))
    assert json.loads(done.stdout.splitlines()[-1]) == pytest.approx(
        {"val/ssim": ssim, "val/psnr": psnr, "adapter": ssim}
    )
    assert len(list(tmp_path.glob("worst/*.png"))) == 4


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize("suffix", ["mp4", "ts", "264"])
def test_crops_are_aligned_in_every_worker(tmp_path, suffix):
    encode = write_video(tmp_path / f"x.{suffix}", footage(frames=40), g="9")
    decoded = write_video(tmp_path / "x.y4m", torchvqa.read_video(encode), "rawvideo")
    clips = ClipDataset([(encode, decoded)], frames=3, size=(32, 48), samples=8)
    x, y = map(torch.cat, zip(*DataLoader(clips, 2, num_workers=2, timeout=60), strict=True))
    assert x.shape == (8, 3, 3, 32, 48)
    assert torch.equal(x, y)
    assert len(x.flatten(1).unique(dim=0)) == 8


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
@pytest.mark.parametrize("example", [enhancer, learned_codec])
@pytest.mark.parametrize("precision", ["bf16-true", pytest.param("bf16-mixed", marks=pytest.mark.slow)])
def test_the_examples_run(example, precision, tmp_path, ladder):
    needs_weights()
    files = ["--train", str(ladder / "crf20.mp4"), "--validate", str(ladder / "crf32.mp4")]
    figures = example.main(["--steps", "2", "--logs", str(tmp_path), "--precision", precision, *files])
    assert math.isfinite(figures["val/flicker"])
    assert list(tmp_path.glob("**/worst/*.png"))


def test_a_recomputing_loss_that_is_only_looked_at_frees_its_frames():
    output, target = torch.rand(1, 4, 3, 32, 32, requires_grad=True), torch.rand(1, 4, 3, 32, 32)
    memory = weakref.ref(target.untyped_storage())
    torchvqa.SSIM().as_loss(recompute=True)(output, target)
    del target
    gc.collect()
    assert memory() is None


def test_a_mean_score_moves_to_a_device_like_apples(like_mps):
    frames = torch.empty(2, 1, 16, 16, device="meta")
    with like_mps:
        mean = torch.nn.ModuleList([MeanScore("ssim")]).to("meta")[0]
        mean.update(frames, frames)
        assert mean.compute().is_meta
        mean.reset()
        assert mean(frames, frames).is_meta


@pytest.mark.parametrize(("name", "as_video"), [("image", False), ("video", True), ("codec", True)])
def test_a_recipe_alone_removes_noise_and_a_colour_cast(name, as_video):
    needs_weights()
    target = crop(footage(frames=2), 42, 42, 30, 56).to_float()
    wanted = target.planes if as_video else [target.to_rgb()]
    planes = [(each + 0.02 + 0.02 * torch.randn_like(each)).requires_grad_() for each in wanted]
    inputs = (target.with_planes(*planes), target) if as_video else (*planes, *wanted)
    loss, optimiser = WeightedLoss.recipe(name), torch.optim.Adam(planes, 4e-3)
    for _ in range(30):
        optimiser.zero_grad()
        loss(*inputs).backward()
        optimiser.step()
    assert all(
        (own - other).square().mean().sqrt() < 0.008 for own, other in zip(planes, wanted, strict=True)
    )


def test_a_recipe_takes_the_sums_options():
    needs_weights()
    x, y = (footage(name, 2).to_rgb() for name in ("carphone_distorted", "carphone_pristine"))
    signed = WeightedLoss.recipe("video", "none", data_range=(-1, 1), recompute=True)(2 * x - 1, 2 * y - 1)
    torch.testing.assert_close(signed, WeightedLoss.recipe("video")(x, y)[None], atol=1e-4, rtol=0)
    with pytest.raises(torchvqa.OptionError, match="did you mean 'video'"):
        WeightedLoss.recipe("vido")
