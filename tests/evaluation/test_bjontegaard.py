import warnings

import bjontegaard
import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

import torchvqa
from torchvqa.evaluation import bd_quality, bd_rate

RATES, SCORES = [100, 200, 400, 800], [30, 33, 35, 36]


@given(st.integers(0, 2**31), st.integers(2, 8), st.integers(2, 8), st.sampled_from([1, -1]))
def test_it_agrees_with_the_bjontegaard_package(seed, anchor_count, count, sign):
    draw = np.random.default_rng(seed).uniform
    curves = []
    for points in (anchor_count, count):
        steps = np.cumsum(draw(0.2, 1, (2, points)), axis=1)
        shares = (steps - steps[:, :1]) / (steps[:, -1:] - steps[:, :1])
        curves += [draw(80, 160) * 20 ** shares[0], draw(29, 32) + 10 * shares[1]]
    settings = {"method": "pchip", "require_matching_points": False, "min_overlap": 0}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too few points")
        shuffled = [each[::-1] * (sign if at % 2 else 1) for at, each in enumerate(curves)]
        assert bd_rate(*shuffled) == pytest.approx(bjontegaard.bd_rate(*curves, **settings), abs=1e-8)
        assert sign * bd_quality(*shuffled) == pytest.approx(
            bjontegaard.bd_psnr(*curves, **settings), abs=1e-8
        )


def test_it_takes_tensors_and_any_unit():
    assert bd_rate(
        torch.tensor(RATES) * 1e3, torch.tensor(SCORES), np.array(RATES) * 500, SCORES
    ) == pytest.approx(-50)


@pytest.mark.parametrize(
    ("rates", "scores", "message"),
    [
        ([*RATES, 1600], [*SCORES, 35.5], "other curve crosses back: 1 of its 5"),
        ([*RATES, 1600], [*SCORES, 36], "crosses back"),
        (RATES[::3], SCORES[::3], "too few points: 2"),
        (RATES, [each + 5 for each in SCORES], "barely overlap: BD-rate covers only 9%"),
    ],
)
def test_a_doubtful_figure_has_a_warning(rates, scores, message):
    with pytest.warns(UserWarning, match=message):
        assert np.isfinite(bd_rate(RATES, SCORES, rates, scores))


@pytest.mark.parametrize(
    ("rates", "scores", "message"),
    [
        (RATES, [40, 41, 42, 43], "share no range"),
        (RATES, [33] * 4, "too few points"),
        ([], [], "too few points"),
        (RATES, SCORES[:3], "4 rates and 3 scores"),
        ([0, 1, 2, 3], SCORES, "above 0"),
        (RATES, [30, 31, float("nan"), 33], "finite"),
        (5, "good", "list of rates"),
    ],
)
def test_what_has_no_figure_is_an_error(rates, scores, message):
    with pytest.raises(torchvqa.InputError, match=message):
        bd_rate(RATES, SCORES, rates, scores)
