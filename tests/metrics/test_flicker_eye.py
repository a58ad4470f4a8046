import math
import statistics

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import torchvqa
from benchmarks import vision
from tests.footage import footage
from tests.metrics.test_flicker import panning, scene, signs
from tests.researching import write_videos
from torchvqa import Flicker, Video


def eye(**options):
    return Flicker(weighting="eye", **options)


def by_the_formula(distorted, reference, vectors, fps):
    """Each frame's score at 60 pixels a degree. Planes are (T, H, W) in code values."""
    error, (y, x), found = distorted - reference, np.indices(reference.shape[1:]), [0]
    filters, slow, quick = np.zeros((4, *y.shape)), math.exp(-5 / fps), math.exp(-1 / (0.03 * fps))
    for at in range(1, len(reference)):
        across, down = np.moveaxis(vectors[at, y // 8, x // 8], -1, 0)
        there = (y + down).clip(0, y.max()), (x + across).clip(0, x.max())
        weight = np.exp(-(((reference[at] - reference[at - 1][there]) / 12) ** 2))
        pan = np.sort(vectors[at].reshape(-1, 2), 0)[6]
        left, top = x // 8 * 8 + pan[0], y // 8 * 8 + pan[1]
        in_view = (left >= 0) & (left <= 24) & (top >= 0) & (top <= 16)
        filters[0] = weight * (in_view * (error[at] - error[at - 1][there]) + slow * filters[0][there])
        for stage in (1, 2, 3):
            filters[stage] = (1 - quick) * filters[stage - 1] + quick * weight * filters[stage][there]
        centre, surround = (
            gaussian_filter(filters[stage], sigma, mode="nearest", radius=math.ceil(3 * sigma))
            for stage, sigma in ((2, 1.2), (3, 3.6))
        )
        found.append(np.abs(centre - surround)[::2, ::2].mean())
    return found


@pytest.mark.parametrize("fps", [24, 60])
def test_it_follows_its_formula(either_way, fps):
    x, y = (footage(name, 7).y[..., 40:64, 60:92] for name in ("carphone_distorted", "carphone_pristine"))
    vectors = torch.randint(-1, 2, (1, 7, 3, 4, 2))
    vectors[:, 3] += torch.tensor([2, -2])
    expected = by_the_formula(x[0].double().numpy(), y[0].double().numpy(), vectors[0].numpy(), fps)
    result = eye().analyze(Video(x, fps=fps), Video(y, fps=fps), vectors=vectors, chunk_size=3)
    assert result.per_frame[0].tolist() == pytest.approx(expected, abs=1e-5)
    assert result.score.item() == pytest.approx(np.mean(expected[1:]), abs=1e-5)


@pytest.mark.parametrize("test", ["gratings-30fps", "gratings-60fps"])
def test_patterns_that_people_just_see_score_alike(data, test):
    rows = vision.thresholds(data.parent / "vision/data")[test]
    metric = eye(fps=int(rows[0]["fps"]))
    scores = [metric(*[frames[:, :, :1] for frames in vision.pattern(row, 1)]).item() for row in rows]
    assert statistics.pstdev([20 * math.log10(score) for score in scores]) < 4.5


@pytest.mark.parametrize("step", [(0, 0), (1, 3), (4, 7)])
@pytest.mark.parametrize("kind", ["offset", "noise", "compression"])
def test_an_error_that_moves_with_the_picture_scores_near_zero(kind, step):
    errors = {
        "offset": 0.02,
        "noise": 0.02 * torch.randn(144, 176),
        "compression": scene("carphone_distorted") - scene(),
    }
    reference, error = (panning(each, step=step) for each in (scene(), errors[kind] + torch.zeros(144, 176)))
    steady, flipping = (eye(fps=25)(reference + sign * error, reference) for sign in (1, signs()))
    assert steady < flipping / 100
    assert steady < 0.005 * 255 * error.abs().mean()


def test_a_cut_ends_what_was_seen_before_it():
    first, second = scene() / 2, 1 - scene() / 4
    error = 0.02 * torch.randn(144, 176) * torch.tensor([0, 0, 1, 1, 1]).view(1, 5, 1, 1, 1)
    still, cut = (torch.stack([first] * 3 + [each] * 2)[None, :, None] for each in (first, second))
    after = [eye(fps=25).analyze(clip + error, clip).per_frame[0, 3:].sum() for clip in (still, cut)]
    assert after[1] < after[0] / 100


def test_a_part_of_a_file_has_the_values_of_the_whole_and_workers_change_no_digit(tmp_path):
    files, spec = write_videos(tmp_path, 90), "flicker:weighting=eye"
    whole = torchvqa.score(*files, spec, jobs=1, chunk_size=4)["flicker"].per_frame
    assert torchvqa.score(*files, spec, jobs=2, chunk_size=4)["flicker"].per_frame == whole
    assert torchvqa.score(*files, spec, start=80)["flicker"].per_frame == pytest.approx(whole[80:], rel=1e-5)


@pytest.mark.parametrize("frames", [4, 7])
def test_its_loss_steadies_a_short_clip(frames):
    reference = panning(scene(), frames)
    offsets = (0.03 + 0.01 * signs(frames)).requires_grad_()
    optimiser = torch.optim.Adam([offsets], 1e-3, betas=(0.5, 0.9))
    for _ in range(30):
        optimiser.zero_grad()
        eye(fps=25).as_loss()(reference + offsets, reference).backward()
        optimiser.step()
    assert offsets.std() < 0.002
    assert offsets.mean().item() == pytest.approx(0.03, abs=0.006)


@pytest.mark.parametrize(
    "options", [{"fps": 30}, {"weighting": "eye", "levels": 2}, {"weighting": "eye", "fps": 0}]
)
def test_an_option_that_would_do_nothing_is_refused(options):
    with pytest.raises(torchvqa.OptionError):
        Flicker(**options)


def test_the_default_has_its_released_settings():
    assert Flicker().settings == {
        "levels": 4,
        "tolerance": 12,
        "block_size": 8,
        "search": "hierarchical",
        "radius": 4,
    }


def test_beside_the_default_it_has_the_label_that_was_typed(noisy_files):
    specs = ["flicker", "flicker:weighting=eye"]
    assert list(torchvqa.score(*noisy_files, specs).metrics) == specs
