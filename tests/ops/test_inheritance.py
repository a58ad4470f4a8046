import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs, seeds, textured
from torchvqa.ops.inheritance.definition import inherit


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1, mixed=False), st.sampled_from([4, 4000]), seeds)
def test_inherit(pair, reach, seed):
    grid = [-(-side // 16) * 2 for side in pair.x.shape[-2:]]
    vectors = ((textured(seed, (*grid, 2)) - 0.5) * reach * 4).round() / 4
    compare(inherit, [pair.x[0, 0], pair.y[0, 0]], [vectors, textured(seed + 1, (2, *grid))], 1e-6)
