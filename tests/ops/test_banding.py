import pytest
import torch
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs, or_large, seeds, textured
from torchvqa.ops.banding.definition import banding_map, marked_codes, modes


@pytest.mark.kernel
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


@pytest.mark.kernel
@examples
@given(
    st.tuples(*[or_large(st.integers(1, 40), st.integers(130, 300))] * 2),
    or_large(st.sampled_from([1, 3, 5, 9]), st.just(33)), st.sampled_from([1, 4, 8, 32]),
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


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1), st.booleans(), seeds)
def test_modes(pair, halves, seed):
    compare(modes, [(textured(seed, pair.x.flatten(0, -3).shape) * 8).floor() - 4], [halves], 0)


@pytest.mark.kernel
def test_banding_map_of_flat_patches_in_the_window_of_1080p():
    """Some strips have no flat sample, and others only a few rows of them."""
    marked = (40 + 4 * textured(0, (1, 90, 100))).floor()
    marked[:, :27] = marked[:, 30:41] = marked[:, 60:, 20:] = marked[..., 64:96] = -41
    marked[:, 45:50, :9] = 179  # too bright to count, yet a step from those that do
    marked[:, 50:52, :9] = 178
    compare(banding_map, [marked], [33, (1.0, 0.0, 178.0, 2.0, 41.0, 178.0)], 1e-6)
