import pytest
import torch
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples, on_kernel
from tests.ops.inputs import seeds, textured
from torchvqa.ops.ranks.definition import extreme_mean


@pytest.mark.kernel
@examples
@given(
    st.data(),
    st.sampled_from([1, 2, 31, 33, 1000, 9001, 40_000, 300_001]),
    st.booleans(),
    st.sampled_from([1, 3, 1e6]),
)
def test_extreme_mean(data, length, largest, levels):
    values = textured(data.draw(seeds), (3, 2, length)).mT.contiguous().mT
    values = ((values - data.draw(st.sampled_from([0, 0.5, 2]))) * levels).round() / levels
    compare(extreme_mean, [values], [data.draw(st.integers(1, length)), largest], 1e-6)


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize("count", [1, 2, 30, -1, 0])
@pytest.mark.parametrize("length", [50, 50_000])
@pytest.mark.kernel
def test_extreme_mean_of_values_that_are_not_finite(length, count, largest):
    values, count = torch.randn(6, length), count if count > 0 else length + count
    values[0, 3] = values[1, -1] = values[2] = torch.nan
    values[3, :2], values[4, -2:], values[5] = torch.inf, -torch.inf, torch.inf
    with on_kernel(extreme_mean):
        found = extreme_mean(values, count, largest)
    expected = extreme_mean.__wrapped__(values.double(), count, largest)
    torch.testing.assert_close(found, expected.float(), equal_nan=True)


@pytest.mark.parametrize("share_of_zeros", [0.3, 0.39, 0.41, 0.9, 1])
@pytest.mark.kernel
def test_extreme_mean_of_mostly_zeros(share_of_zeros):
    values = (textured(0, (2, 70_001)) - share_of_zeros).clamp(min=0)
    compare(extreme_mean, [values], [int(0.6 * values.shape[1]), True], 1e-6)


@pytest.mark.kernel
def test_extreme_mean_of_a_frame_of_720p_and_more():
    compare(extreme_mean, [textured(0, (1, 1_100_001)) - 0.5], [660_000, True], 1e-6)
