import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs
from torchvqa.ops.entropy.definition import block_entropy


@pytest.mark.kernel
@examples
@given(frame_pairs(least=8), st.sampled_from([1, 20]))
def test_block_entropy(pair, coarseness):
    samples, (peak, _) = pair.x.flatten(0, -3), pair.scales[0]
    if peak == 1 or coarseness > 1:  # away from ties, which rounding would decide
        samples, peak = (samples.double() / peak * 255 / coarseness).round().float(), 255
    compare(block_entropy, [samples], [(peak, 0)], 1e-6)
