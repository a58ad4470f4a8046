import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import seeds, textured
from torchvqa.ops.histograms.definition import histogram_matches


@pytest.mark.kernel
@examples
@given(
    st.sampled_from([1, 6, 64, 77]), st.tuples(st.integers(4, 15), st.integers(4, 15)), st.integers(1, 3),
    st.sampled_from([0.3, 0.99, 1]), seeds,
)  # fmt: skip
def test_histogram_matches(channels, size, levels, share_of_zeros, seed):
    maps = textured(seed, (2, 2, channels, *size)) - share_of_zeros
    compare(histogram_matches, [*maps, *textured(seed + 1, (2, 2, *size))], [levels], 2e-6)
