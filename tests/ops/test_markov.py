import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import seeds, textured
from torchvqa.ops.markov.definition import total_weights


@pytest.mark.kernel
@examples
@given(st.integers(1, 150), seeds)
def test_total_weights(count, seed):
    compare(total_weights, [textured(seed, (3, count)), textured(seed + 1, (count, count))], [], 1e-6)
