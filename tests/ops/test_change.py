import pytest
from hypothesis import given

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs
from torchvqa.ops.change.definition import mean_change


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1, mixed=False))
def test_mean_change(pair):
    planes = [each.flatten(0, -3) for each in (pair.x, pair.y)]
    compare(mean_change, planes, [pair.code_scales[0]], 1e-5)
