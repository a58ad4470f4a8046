import pytest
import torch
from hypothesis import given

from tests.ops.harness import examples, on_kernel
from tests.ops.inputs import frame_pairs
from torchvqa.ops.squared_error.definition import squared_error


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1))
def test_squared_error(pair):
    with on_kernel(squared_error):
        found = squared_error(pair.x, pair.y, *pair.scales)
    expected = (pair.x.double() / pair.scales[0][0] - pair.y.double() / pair.scales[1][0]).square()
    # Each scaled sample is rounded to float32, which a mean of very few does not average out.
    rounding = 2.4e-7 * (expected.mean((-2, -1)).max().item() / expected.shape[-2:].numel()) ** 0.5
    torch.testing.assert_close(found.double(), expected.mean((-2, -1)), atol=1e-14 + rounding, rtol=2e-5)
