import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import seeds, textured
from torchvqa.ops.volumes.definition import descend


@pytest.mark.kernel
@examples
@given(st.tuples(st.integers(1, 5), st.integers(1, 9), st.integers(1, 40)), seeds)
def test_descend(size, seed):
    coarser = textured(seed + 1, (2, *[(side + 1) // 2 for side in size]))
    compare(descend, [*textured(seed, (4, 2, *size)), coarser], [0.7, 1.3, 2.0, 0.05, 0.5], 1e-6)
