import pytest
import torch
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import seeds, textured
from torchvqa.ops.affine.definition import dominant_motion


@pytest.mark.kernel
@examples
@given(st.tuples(st.integers(1, 70), st.integers(1, 90)), st.sampled_from([0, 0.3]), st.integers(1, 3), seeds)
def test_dominant_motion(grid, wrong_share, iterations, seed):
    y, x = torch.meshgrid(*map(torch.arange, grid), indexing="ij")
    draws = textured(seed, (3, 2, *grid, 2))
    slopes = draws[0, :, :1, :1] - 0.5
    vectors = (9 * slopes + 0.2 * slopes * (x - 2 * y).unsqueeze(-1)).round()
    vectors = torch.where(draws[1] < wrong_share / 2, 60 * draws[2] - 30, vectors)
    compare(dominant_motion, [vectors], [iterations, 1.5], 1e-4 if min(grid) > 4 else 2e-2)
