import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs
from torchvqa.ops.decimation.definition import halve, low_pass
from torchvqa.ops.vif.definition import WINDOWS


@pytest.mark.kernel
@examples
@given(frame_pairs(least=2), st.booleans())
def test_halve(pair, padded):
    compare(halve, [pair.x], [pair.code_scales[0], padded], 1e-6, 1e-6)


@pytest.mark.kernel
@examples
@given(frame_pairs(least=2), st.sampled_from(WINDOWS))
def test_low_pass(pair, taps):
    compare(low_pass, [pair.x], [pair.code_scales[0], taps], 2e-5, 1e-6)
