import itertools
import math
import statistics

import numpy as np
import pytest
from scipy import stats

import torchvqa
from torchvqa.evaluation import evaluate, krasula_aucs, srocc_test
from torchvqa.evaluation.significance import williams_test


@pytest.fixture(scope="module")
def csiq(data):
    """VQM and VMAF on CSIQ's videos, turned to rise with the opinions."""
    table = np.genfromtxt(
        data / "statistics/csiq_video.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    return table["vqm"], -table["vmaf"].round(), table["dmos"]


def area_by_trapezoids(positives, negatives):
    limits = [math.inf, *sorted({*positives, *negatives}, reverse=True)]
    hits, false = ([np.mean(np.array(each) >= limit) for limit in limits] for each in (positives, negatives))
    return sum(
        (b - a) * (c + d) / 2 for (a, b), (c, d) in zip(*map(itertools.pairwise, (false, hits)), strict=True)
    )


def krasula_by_pairs(scores, opinions, deviations, raters):
    different, similar, better, worse = [], [], [], []
    for i, j in itertools.permutations(range(len(scores)), 2):
        z = (opinions[i] - opinions[j]) / math.sqrt(
            deviations[i] ** 2 / raters[i] + deviations[j] ** 2 / raters[j]
        )
        differs = statistics.NormalDist().cdf(abs(z)) > 0.95
        (different if differs else similar).append(abs(scores[i] - scores[j]))
        if differs:
            (better if z > 0 else worse).append(scores[i] - scores[j])
    return area_by_trapezoids(different, similar), area_by_trapezoids(better, worse)


@pytest.mark.parametrize("metric", [0, 1], ids=["vqm", "vmaf, with ties"])
def test_krasulas_areas_are_those_of_each_pairs_test(csiq, metric):
    random = np.random.default_rng(0)
    columns = csiq[metric][::6], csiq[2][::6], random.uniform(5, 20, 36), random.integers(10, 40, 36)
    assert krasula_aucs(*columns) == pytest.approx(krasula_by_pairs(*columns), abs=1e-9)


def test_areas_that_are_not_defined_are_nan():
    assert np.isnan(krasula_aucs([1, 2, 3], [1, 1, 1], 1, 10)).all()
    assert krasula_aucs([1, 2, np.nan, 3], [1, 2, 2, 3], 0, 10) == pytest.approx((np.nan, 1), nan_ok=True)
    with pytest.raises(torchvqa.InputError, match="one entry for each item"):
        krasula_aucs([1, 2, 3], [1, 2], 1, 10)


def test_the_test_of_two_sroccs_is_williams(csiq):
    """Hotelling's t is that of one regression coefficient, and Williams added a term under its root."""
    first, second, opinions = (stats.zscore(stats.rankdata(column)) for column in csiq)
    basis, count = np.column_stack([first - second, first + second]), len(opinions)
    (slope, _), (squares,), *_ = np.linalg.lstsq(basis, opinions, rcond=None)
    hotelling = slope / math.sqrt(squares / (count - 3) / np.square(basis[:, 0]).sum())
    one, two, mutual = (stats.spearmanr(csiq[i], csiq[j])[0] for i, j in ((0, 2), (1, 2), (0, 1)))
    added = (one + two) ** 2 * (1 - mutual) ** 3 / (4 * (one - two) ** 2 * (count - 1) * (1 + mutual))
    assert srocc_test(*csiq) == pytest.approx(
        2 * stats.t.sf((hotelling**-2 + added) ** -0.5, count - 3), rel=1e-7
    )
    assert srocc_test(csiq[0], np.exp(csiq[0]), csiq[2]) == 1


def test_it_gives_a_published_programs_p():
    """DEPCOR (Silver, Hittner and May 2006), as the tests of R's cocor quote it."""
    assert round(williams_test(0.3, 0.4, 0.5, 100), 4) == 0.2843


def test_it_finds_one_in_twenty_equal_metrics_different():
    truths, *noises = np.random.default_rng(0).standard_normal((3, 600, 80))
    chances = [
        srocc_test(truth + one, truth + two, truth) for truth, one, two in zip(truths, *noises, strict=True)
    ]
    assert 0.03 < np.mean(np.array(chances) < 0.05) < 0.08


def test_evaluate_turns_a_falling_metric_and_says_how_many_raters_it_assumed(csiq):
    scores, deviations = {"vqm": csiq[0], "vmaf": -csiq[1]}, np.full(len(csiq[2]), 12.0)
    for raters in (None, 35):
        result = evaluate(scores, csiq[2], deviations=deviations, raters=raters, resamples=0, mapping="cubic")
        areas = [result.statistics["vmaf"][key] for key in ("auc_different_similar", "auc_better_worse")]
        assert areas == list(krasula_aucs(csiq[1], csiq[2], 12, raters or 15))
        assert ("raters-assumed" in [note.code for note in result.notes]) == (raters is None)
    assert result.srocc_significance["vqm"]["vmaf"] == pytest.approx(srocc_test(*csiq))
