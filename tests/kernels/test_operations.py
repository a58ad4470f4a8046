"""Every kernel against its definition in float64."""

import math
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.kernels.inputs import EXAMPLES, FORMULA_CONSTANTS, LARGE, frame_pairs, seeds, textured
from torchvqa.backends.choice import using_kernels
from torchvqa.ops.adm.definition import SENSITIVITIES, adm_level
from torchvqa.ops.affine.definition import dominant_motion
from torchvqa.ops.banding.definition import banding_map, marked_codes, modes
from torchvqa.ops.block_search.definition import (
    best_nearby,
    best_of_neighbours,
    best_of_typical,
    whole_numbers,
)
from torchvqa.ops.block_ssim.definition import block_ssim
from torchvqa.ops.brightness.definition import brightness_weights
from torchvqa.ops.change.definition import mean_change
from torchvqa.ops.decimation.definition import halve, low_pass
from torchvqa.ops.entropy.definition import block_entropy
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.flicker.definition import error_change
from torchvqa.ops.histograms.definition import histogram_matches
from torchvqa.ops.inheritance.definition import inherit
from torchvqa.ops.markov.definition import total_weights
from torchvqa.ops.neighbourhoods.definition import pixel_formula
from torchvqa.ops.ranks.definition import extreme_mean
from torchvqa.ops.resampling.definition import mix
from torchvqa.ops.squared_error.definition import squared_error
from torchvqa.ops.ssim.definition import ssim_map, ssim_maps, ssim_means
from torchvqa.ops.tubes.definition import follow_tubes
from torchvqa.ops.vif.definition import WINDOWS, vif_means
from torchvqa.ops.vision.definition import wavelet_errors
from torchvqa.ops.volumes.definition import descend
from torchvqa.ops.weighting.definition import weighted_means

examples = settings(max_examples=EXAMPLES)
C1, C2 = 1e-4, 9e-4
windows = st.sampled_from([gaussian_taps(11, 1.5), (1 / 11,) * 11, (0.5, 0.5), gaussian_taps(20, 4)])


def as_list(results):
    return [results] if isinstance(results, torch.Tensor) else list(results)


def compare(operation, tensors, options, tolerance, gradient_tolerance=None):
    """The tolerances are shares: of the largest value or of 1, and of the gradient's norm."""
    tracks = gradient_tolerance is not None
    own = [each.detach().requires_grad_(tracks and each.is_floating_point()) for each in tensors]
    exact = [each.detach().double().requires_grad_(each.requires_grad) for each in own]
    with using_kernels(True):
        found = as_list(operation(*own, *options))
    expected = as_list(operation.__wrapped__(*exact, *options))
    for value, truth in zip(found, expected, strict=True):
        assert value.dtype == torch.float32
        truth = truth.double()
        limit = tolerance * max(truth.abs().max().item(), 1)
        torch.testing.assert_close(value.double(), truth, atol=limit, rtol=0)
    if not any(each.requires_grad for each in own):
        return
    generator = torch.Generator().manual_seed(0)
    upstream = [torch.randn(each.shape, generator=generator) for each in found]
    gradients = [
        torch.autograd.grad(
            sum((result * weight).sum() for result, weight in zip(results, upstream, strict=True)),
            [each for each in inputs if each.requires_grad],
        )
        for results, inputs in ((found, own), (expected, exact))
    ]
    # Where the true gradient vanishes, rounding is measured against what reaches a pixel.
    floor = math.sqrt(sum(each.square().sum() * each.numel() for each in upstream) / own[0].numel())
    for gradient, truth in zip(*gradients, strict=True):
        assert (gradient - truth).norm() <= gradient_tolerance * max(truth.norm(), floor)


@examples
@given(frame_pairs(least=1))
def test_squared_error(pair):
    with using_kernels(True):
        found = squared_error(pair.x, pair.y, *pair.scales)
    expected = (pair.x.double() / pair.scales[0][0] - pair.y.double() / pair.scales[1][0]).square()
    torch.testing.assert_close(found.double(), expected.mean((-2, -1)), atol=1e-14, rtol=2e-5)


@pytest.mark.parametrize(
    ("operation", "tolerance"),
    [(ssim_means, 2e-5), (ssim_map, 3e-4), (ssim_maps, 3e-4)],
)
@examples
@given(data=st.data(), taps=windows)
def test_ssim(operation, tolerance, data, taps):
    pair = data.draw(frame_pairs(least=len(taps)))
    compare(operation, [pair.x, pair.y], [*pair.scales, taps, C1, C2], tolerance, 5e-4)


@examples
@given(frame_pairs(least=2), st.sampled_from(WINDOWS), st.sampled_from([(0, 100), (-math.inf, 1.1)]))
def test_vif(pair, taps, gains):
    compare(vif_means, [pair.x, pair.y], [*pair.code_scales, taps, *gains], 2e-4, 5e-3)


@examples
@given(frame_pairs(least=3), st.sampled_from(SENSITIVITIES), st.sampled_from([1, 100]), st.booleans())
def test_adm(pair, sensitivities, gain_limit, with_added):
    planes = [each.flatten(0, -3) for each in (pair.x, pair.y)]
    compare(adm_level, planes, [*pair.code_scales, *sensitivities, gain_limit, with_added], 2e-5)


@examples
@given(frame_pairs(least=29), st.sampled_from([1, 1.2, 100]), st.booleans())
def test_adm_backward(pair, gain_limit, with_added):
    """Noise keeps the details off the ties of the formula, which rounding would decide."""
    planes = [
        each.flatten(0, -3).float() + peak / 100 * textured(seed, each.flatten(0, -3).shape)
        for seed, (each, (peak, _)) in enumerate(zip((pair.x, pair.y), pair.scales, strict=True))
    ]
    compare(adm_level, planes, [*pair.code_scales, 0.04, 0.02, gain_limit, with_added], 2e-5, 2e-3)


@examples
@given(
    st.data(),
    st.sampled_from([2, 8, 11, 20]),
    st.sampled_from([0, 3, 12, 400]),
    st.sampled_from([12, 200]),
    seeds,
)
def test_error_change(data, size, reach, tolerance, seed):
    pair = data.draw(frame_pairs(least=size))
    x, y = (each.flatten(0, -3) for each in (pair.x, pair.y))
    vectors = (
        ((textured(seed, (len(x), x.shape[1] // size, x.shape[2] // size, 2)) - 0.5) * 2 * reach)
        .round()
        .long()
    )
    before = [each.float().flip(0).roll(1, 2).to(each.dtype) for each in (x, y)]
    compare(error_change, [x, y, *before], [vectors, *pair.scales, size, tolerance], 1e-4)


@examples
@given(frame_pairs(least=1, mixed=False))
def test_mean_change(pair):
    planes = [each.flatten(0, -3) for each in (pair.x, pair.y)]
    compare(mean_change, planes, [pair.code_scales[0]], 1e-5)


@examples
@given(frame_pairs(least=2), st.booleans())
def test_halve(pair, padded):
    compare(halve, [pair.x], [pair.code_scales[0], padded], 1e-6, 1e-6)


@examples
@given(frame_pairs(least=2), st.sampled_from(WINDOWS))
def test_low_pass(pair, taps):
    compare(low_pass, [pair.x], [pair.code_scales[0], taps], 2e-5, 1e-6)


@examples
@given(frame_pairs(least=1), st.booleans(), st.integers(1, 70), st.integers(1, 9), seeds)
def test_mix(pair, across, outputs, taps, seed):
    index = (textured(seed, (outputs, taps)) * pair.x.shape[-1 if across else -2]).long()
    weights = textured(seed + 1, (outputs, taps)) - 0.3
    compare(mix, [pair.x], [index, weights, (pair.scales[0][0], -0.5), across], 1e-6)


@examples
@given(frame_pairs(least=1))
def test_whole_numbers(pair):
    with using_kernels(True):
        found = whole_numbers(pair.x, pair.scales[0], 1020)
    assert torch.equal(found, found.round())
    assert (found - pair.x.double() / pair.scales[0][0] * 1020).abs().max() < 0.501


def test_whole_numbers_of_ties_and_of_values_that_are_not_finite():
    values = torch.tensor([[0.5, 1.5, -2.5, torch.nan, torch.inf, -torch.inf]])
    with using_kernels(True):
        assert whole_numbers(values, (1, 0), 1).tolist() == [[0, 2, -2, 0, 0, 0]]


@st.composite
def block_scenes(draw, height, width):
    """Two frames of few levels, so that costs tie, and vectors of which some leave the frame."""
    generator = torch.Generator().manual_seed(draw(seeds))
    shape = (2, draw(st.integers(height, 70)), draw(st.integers(width, 90)))
    frames = torch.randint(draw(st.sampled_from([1, 2, 1020])), (2, *shape), generator=generator).float()
    frames = frames.mT.contiguous().mT if draw(st.booleans()) else frames
    reach = draw(st.sampled_from([1, 5, 200]))
    grid = (2, 4, shape[1] // height, shape[2] // width, 2)
    return *frames, torch.randint(-reach, reach + 1, grid, generator=generator)


@pytest.mark.parametrize("size", [3, 8, 20])
@settings(max_examples=min(EXAMPLES, 25))
@given(data=st.data(), radius=st.integers(1, 5), inside=st.booleans())
def test_block_search(size, data, radius, inside):
    current, previous, fields = data.draw(block_scenes(size, size))
    vectors, (rows, columns) = fields[:, 0], fields.shape[2:4]
    coarser = fields[:, 1, : max(rows // 2, 1), : max(columns // 2, 1)]
    for operation, options in (
        (best_nearby, (vectors, size, radius, inside, False)),
        (best_nearby, (coarser, size, 1, inside, True)),
        (best_of_neighbours, (vectors, size)),
        (best_of_typical, (vectors, fields[:, 2, 0, 0], size)),
    ):
        with using_kernels(True):
            found = operation(current, previous, *options)
        assert torch.equal(found, operation.__wrapped__(current.double(), previous.double(), *options))


@examples
@given(st.data(), st.sampled_from([(8, 8), (4, 4), (3, 22)]), st.sampled_from([0, 0.01, 1]))
def test_block_ssim(data, block, share):
    x, y, fields = data.draw(block_scenes(*block))
    compare(block_ssim, [y.lerp(x, share) / 1020, y / 1020], [fields[:, 0], block, C1, C2], 1e-5)


@examples
@given(
    st.data(),
    st.sampled_from([1, 2, 31, 33, 1000, 9001, *[40_000, 300_001] * LARGE]),
    st.booleans(),
    st.sampled_from([1, 3, 1e6]),
)
def test_extreme_mean(data, length, largest, levels):
    values = textured(data.draw(seeds), (3, 2, length)).mT.contiguous().mT
    values = ((values - data.draw(st.sampled_from([0, 0.5, 2]))) * levels).round() / levels
    compare(extreme_mean, [values], [data.draw(st.integers(1, length)), largest], 1e-6)


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("count", [1, 2, 30, -1, 0])
@pytest.mark.parametrize("length", [50, *[50_000] * LARGE])
def test_extreme_mean_of_values_that_are_not_finite(length, count, largest):
    values, count = torch.randn(6, length), count if count > 0 else length + count
    values[0, 3] = values[1, -1] = values[2] = torch.nan
    values[3, :2], values[4, -2:], values[5] = torch.inf, -torch.inf, torch.inf
    with using_kernels(True):
        found = extreme_mean(values, count, largest)
    expected = extreme_mean.__wrapped__(values.double(), count, largest)
    torch.testing.assert_close(found, expected.float(), equal_nan=True)


@pytest.mark.parametrize("formula", FORMULA_CONSTANTS)
@settings(max_examples=min(EXAMPLES, 25))
@given(frame_pairs(least=1, mixed=False))
def test_pixel_formula(formula, pair):
    planes, scales = [pair.x, pair.y, pair.x.flip(-1)], pair.scales
    tolerance = {"pq": 5e-5, "linear": 5e-5}.get(formula, 2e-6)  # steep curves, of values that cancel
    if formula == "contrasts":  # a hue's class jumps, so rounding must not decide it
        planes, scales = (
            [(each.double() / scales[0][0] * 16).round().float() for each in planes],
            [(16, 0)] * 2,
        )
    compare(pixel_formula, planes, [*scales, formula, FORMULA_CONSTANTS[formula]], tolerance)


@examples
@given(st.data(), st.sampled_from([(1 / 8,) * 8, (0.5, 0.5)]))
def test_brightness_weights(data, taps):
    pair = data.draw(frame_pairs(least=len(taps)))
    compare(brightness_weights, [pair.x], [pair.scales[0], taps, 0.45, 0.55], 5e-6)


@examples
@given(frame_pairs(least=1))
def test_weighted_means(pair):
    compare(weighted_means, [pair.x, pair.y], [], 1e-5)


@examples
@given(frame_pairs(least=1), st.integers(1, 5), st.sampled_from([0, 40]), seeds)
def test_wavelet_errors(pair, level, low_gain, seed):
    x, y = (each.flatten(0, -3) for each in (pair.x, pair.y))
    slopes = 0.6 + 0.3 * textured(seed, (2, len(x), *[max((side << level) // 16, 1) for side in x.shape[1:]]))
    scales = [(peak * 0.45, -1) for peak, _ in pair.scales]
    compare(wavelet_errors, [x, y, *slopes], [*scales, level, low_gain, 200, 90, False], 5e-5)


@examples
@given(frame_pairs(least=8), st.sampled_from([1, 20]))
def test_block_entropy(pair, coarseness):
    samples, (peak, _) = pair.x.flatten(0, -3), pair.scales[0]
    if peak == 1 or coarseness > 1:  # away from ties, which rounding would decide
        samples, peak = (samples.double() / peak * 255 / coarseness).round().float(), 255
    compare(block_entropy, [samples], [(peak, 0)], 1e-6)


@examples
@given(st.tuples(st.integers(1, 70), st.integers(1, 90)), st.sampled_from([0, 0.3]), st.integers(1, 3), seeds)
def test_dominant_motion(grid, wrong_share, iterations, seed):
    y, x = torch.meshgrid(*map(torch.arange, grid), indexing="ij")
    draws = textured(seed, (3, 2, *grid, 2))
    slopes = draws[0, :, :1, :1] - 0.5
    vectors = (9 * slopes + 0.2 * slopes * (x - 2 * y).unsqueeze(-1)).round()
    vectors = torch.where(draws[1] < wrong_share / 2, 60 * draws[2] - 30, vectors)
    compare(dominant_motion, [vectors], [iterations, 1.5], 1e-4 if min(grid) > 4 else 2e-2)


@examples
@given(st.data(), st.sampled_from([3, 8]), st.integers(1, 7), st.integers(1, 3), seeds)
def test_follow_tubes(data, size, length, frames, seed):
    frame = data.draw(st.tuples(st.integers(size, 50), st.integers(size, 130)))
    half_size, first = size == 8 and data.draw(st.booleans()), data.draw(st.integers(0, length - 1))
    places = [(side + 1) // 2 - 3 if half_size else side - size + 1 for side in frame]
    boxes = (textured(seed, (2, length - 1 + frames, *places)) * 16).round() / 16  # so that steps are exact
    draws = textured(seed + 1, (2, 2, length - 1 + frames, frame[0] // size, frame[1] // size, 2))
    vectors, dominant = (draws * 24 - 12).round()
    options = [vectors.long(), dominant, frame, size, length, first, half_size, 0.2, 0.1, 0.125]
    compare(follow_tubes, [boxes], options, 1e-6)


@examples
@given(st.tuples(st.integers(1, 5), st.integers(1, 9), st.integers(1, 40)), seeds)
def test_descend(size, seed):
    coarser = textured(seed + 1, (2, *[(side + 1) // 2 for side in size]))
    compare(descend, [*textured(seed, (4, 2, *size)), coarser], [0.7, 1.3, 2.0, 0.05, 0.5], 1e-6)


@examples
@given(st.integers(1, 150), seeds)
def test_total_weights(count, seed):
    compare(total_weights, [textured(seed, (3, count)), textured(seed + 1, (count, count))], [], 1e-6)


@examples
@given(
    st.sampled_from([1, 6, 64, 77]), st.tuples(st.integers(4, 15), st.integers(4, 15)), st.integers(1, 3),
    st.sampled_from([0.3, 0.99, 1]), seeds,
)  # fmt: skip
def test_histogram_matches(channels, size, levels, share_of_zeros, seed):
    maps = textured(seed, (2, 1 + LARGE, channels, *size)) - share_of_zeros
    compare(histogram_matches, [*maps, *textured(seed + 1, (2, 1 + LARGE, *size))], [levels], 2e-6)


@examples
@given(frame_pairs(least=1, mixed=False), st.sampled_from([4, 4000]), seeds)
def test_inherit(pair, reach, seed):
    grid = [-(-side // 16) * 2 for side in pair.x.shape[-2:]]
    vectors = ((textured(seed, (*grid, 2)) - 0.5) * reach * 4).round() / 4
    compare(inherit, [pair.x[0, 0], pair.y[0, 0]], [vectors, textured(seed + 1, (2, *grid))], 1e-6)


@examples
@given(
    frame_pairs(least=1, mixed=False),
    st.sampled_from([4, 1, 1 / 64]),
    st.booleans(),
    st.integers(7, 40),
    seeds,
)
def test_marked_codes(pair, to_ten_bits, undithers, bound, seed):
    samples = pair.x.flatten(0, -3)
    if seed % 4:  # bands, with specks
        ramp = torch.arange(samples.shape[2]) // 9 + torch.arange(samples.shape[1]).unsqueeze(1) // 13
        samples = (ramp + (textured(seed, samples.shape) < 0.05)).to(samples.dtype)
    compare(marked_codes, [samples], [(1, 0), to_ten_bits, undithers, bound], 0)


@examples
@given(
    st.tuples(*[st.integers(1, 30) | st.integers(130, 300) if LARGE else st.integers(1, 12)] * 2),
    st.sampled_from([1, 3, 5, *[9, 33] * LARGE]), st.sampled_from([1, 4, 8, *[32] * LARGE]),
    st.sampled_from([(0, 3), (170, 20), (0, 1025), (1020, 5)]), st.sampled_from([0, 0.3, 1]), seeds,
)  # fmt: skip
def test_banding_map(size, window, step_count, codes, unmarked, seed):
    size = size if window < 33 else (min(size[0], 40), size[1])
    draws = textured(seed, (3, 2, *size))
    runs = draws[0, ..., ::5].repeat_interleave(5, -1)[..., : size[1]]
    values = codes[0] + (torch.where(draws[1] < 0.1, draws[0], runs) * codes[1]).floor()
    marked = torch.where(draws[2] < unmarked, -1 - values, values)
    steps = [
        each for step in range(step_count) for each in (1 + step // 3, 2 * step, min(178 + 300 * step, 1023))
    ]
    compare(banding_map, [marked], [window, tuple(steps)], 1e-6)


@examples
@given(frame_pairs(least=1), st.booleans(), seeds)
def test_modes(pair, halves, seed):
    compare(modes, [(textured(seed, pair.x.flatten(0, -3).shape) * 8).floor() - 4], [halves], 0)


@pytest.mark.parametrize("share_of_zeros", [0.3, 0.39, 0.41, 0.9, 1] * LARGE or [0.9])
def test_extreme_mean_of_mostly_zeros(share_of_zeros):
    values = (textured(0, (2, 70_001 if LARGE else 101)) - share_of_zeros).clamp(min=0)
    compare(extreme_mean, [values], [int(0.6 * values.shape[1]), True], 1e-6)


def test_every_operation_is_tested_here():
    source = Path(__file__).read_text()
    names = [name for name, each in vars(kernels).items() if hasattr(each, "__wrapped__")]
    assert names
    assert all(f"kernels.{name}" in source for name in names)
