import json
import pickle

import numpy as np
import pytest
import torch
from scipy.stats import spearmanr

import torchvqa
from tests.researching import Change, mean_error, pair, write_ratings, write_videos
from torchvqa.evaluation import benchmark, load_database
from torchvqa.evaluation.fusing import fit_and_hold_out, fit_curves
from torchvqa.metrics.fusion import Curve

QUICK = {"resamples": 0, "mapping": "cubic"}
GROUPS = np.arange(168) // 12


def made_up(seed=0):
    """Two metrics that each see half of the quality, on scales of their own, and one that sees nothing."""
    one, two, nothing, noise = np.random.default_rng(seed).standard_normal((4, 168))
    return np.stack([np.exp(one), -np.tanh(two / 2), nothing]), 3 + one + two + 0.2 * noise


def test_it_finds_what_each_part_adds_on_unseen_contents():
    scores, opinions = made_up()
    _, predicted = fit_and_hold_out(scores, opinions, [1, None, 1], GROUPS, 0)
    assert (
        spearmanr(predicted, opinions)[0]
        > 0.96
        > 0.8
        > max(abs(spearmanr(own, opinions)[0]) for own in scores)
    )


def test_a_contents_own_ratings_do_not_shape_its_prediction():
    scores, opinions = made_up()
    changed = np.where(GROUPS == 3, opinions[::-1], opinions)
    first, second = (
        fit_and_hold_out(scores, y, [1, -1, 1], GROUPS, 0)[1] - y.mean() for y in (opinions, changed)
    )
    assert first[GROUPS == 3] == pytest.approx(second[GROUPS == 3])


@pytest.mark.parametrize("directions", [[1, -1, 1], [None] * 3])
def test_shuffled_ratings_give_no_agreement(directions):
    (scores, opinions), random = made_up(), np.random.default_rng(0)
    shuffles = [random.permutation(opinions) for _ in range(12)]
    found = [spearmanr(fit_and_hold_out(scores, y, directions, GROUPS, 0)[1], y)[0] for y in shuffles]
    assert abs(np.mean(found)) < 0.1
    assert max(found) < 0.2


def test_each_curve_is_strictly_monotone_however_the_ratings_lie():
    scores, opinions = made_up()
    grid = torch.linspace(-30, 30, 2001, dtype=torch.float64, requires_grad=True)
    for curve, sign in zip(fit_curves(scores, opinions, [-1, -1, 1]).curves, [-1, -1, 1], strict=True):
        assert (sign * curve(grid).diff() > 0).all()
        assert (sign * torch.autograd.grad(curve(grid).sum(), grid)[0] > 0).all()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    ratings = write_ratings(tmp_path_factory.mktemp("fusion"))
    result = benchmark(load_database(ratings), "psnr,ssim:window_size=7", fuse=True, **QUICK)
    result.fusion.save(ratings.with_name("mine.json"))
    return ratings.with_name("mine.json"), result


def test_a_saved_fusion_scores_files_as_its_file_says(saved):
    path, result = saved
    document, files = json.loads(path.read_text()), (path.with_name("d5.png"), path.with_name("r5.png"))
    parts = [
        np.interp(result.scores[part["metric"]][5], part["knots"], np.cumsum([0, *part["gains"]]))
        for part in document["parts"]
    ]
    report = torchvqa.score(*files, f"psnr,{path}")
    assert document["format"] == 1
    assert report["mine"].score == pytest.approx(document["offset"] + sum(parts), abs=1e-4)
    assert report["mine"].details["psnr"] == report["psnr"].score
    assert result.statistics["fusion"]["srocc"] > 0.9


def test_another_database_tests_it_without_scoring_its_parts_twice(saved, ratings):
    database, fusion = load_database(ratings), saved[1].fusion
    tested = benchmark(database, fusion.parts, fuse=fusion, **QUICK).scores["fusion"]
    assert tested == pytest.approx(benchmark(database, saved[0], **QUICK).scores["mine"], abs=1e-4)
    with pytest.raises(torchvqa.OptionError, match="other parts"):
        benchmark(database, "psnr", fuse=fusion)


def test_it_is_a_loss_with_a_true_gradient(saved):
    (x, y), metric = pair(1, 3, 16, 16), torchvqa.create(saved[0])
    assert torch.autograd.gradcheck(
        lambda x: metric(x, y.double()), x.double().requires_grad_(), fast_mode=True
    )
    loss = pickle.loads(pickle.dumps(torchvqa.WeightedLoss({str(saved[0]): 1})))
    assert loss(x, y) > loss(x.lerp(y, 0.9), y) > loss(y, y) >= -1e-5
    assert torch.autograd.grad(loss(x.requires_grad_(), y), x)[0].abs().min() > 0


def fusion_of(*parts):
    return torchvqa.Fusion(parts, [Curve([-1e3, 1e3], [2e3])] * len(parts), -1e3 * len(parts), "mos", True)


@pytest.mark.parametrize("options", [{"chunk_size": 2}, {"start": 3, "every": 2}])
def test_temporal_parts_keep_their_own_scores(tmp_path, options):
    files = write_videos(tmp_path, 9, 48)
    parts = [
        Change(1),
        Change(2),
        torchvqa.Flicker(),
        torchvqa.create("vmaf:pooling=min"),
        torchvqa.create("cnn-vqm:input_size=64:map_size=8"),
    ]
    alone = [next(iter(torchvqa.score(*files, part, **options).values())).score for part in parts]
    report = torchvqa.score(*files, fusion_of(*parts), **options)["fusion"]
    assert list(report.details.values()) == pytest.approx(alone, rel=1e-5)
    assert report.score == pytest.approx(sum(alone), abs=2e-3)


def test_a_part_with_no_gradient_is_named():
    with pytest.raises(torchvqa.OptionError, match="cambi has no gradient"):
        fusion_of(torchvqa.PSNR(), torchvqa.CAMBI()).as_loss()


def test_an_own_part_must_be_named_beside_the_file(ratings, cli):
    path, own = ratings.with_name("fused.json"), "tests.researching:mean_error"
    status, out, _ = cli(
        "benchmark", ratings, "-m", f"ssim,{own}", "--fuse", path, "--resamples", 0, "--fit", "cubic"
    )
    assert (status, "fusion" in out) == (0, True)
    files = ratings.with_name("d5.png"), ratings.with_name("r5.png")
    with pytest.raises(torchvqa.OptionError, match="its part mean_error is your own"):
        torchvqa.score(*files, path)
    assert torchvqa.score(*files, [path, mean_error])["fused"].score == pytest.approx(3.6, abs=0.4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "newer torchvqa"),
        ('"gains": [', '"gains": [1,', "not a fusion"),
        ('"knots": [\n', '"knots": [-', "not a fusion"),
        ('"offset"', '"offset": NaN, "x"', "not a fusion"),
        ('"parts"', '"parts": [], "x"', "not a fusion"),
        ('"psnr"', '"pnsr"', "unknown metric"),
    ],
)
def test_a_damaged_file_is_named(saved, tmp_path, old, new, cause):
    (tmp_path / "bad.json").write_text(saved[0].read_text().replace(old, new))
    with pytest.raises(torchvqa.TorchVQAError, match=rf"bad\.json: .*{cause}"):
        torchvqa.create(tmp_path / "bad.json")
