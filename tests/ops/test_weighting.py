import pytest
from hypothesis import given

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs
from torchvqa.ops.weighting.definition import weighted_means


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1))
def test_weighted_means(pair):
    compare(weighted_means, [pair.x, pair.y], [], 1e-5)
