import math

import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import BUILDS, frame_pairs
from torchvqa.ops.vif.definition import WINDOWS, vif_means


@pytest.mark.kernel
@examples
@given(
    frame_pairs(least=2), st.sampled_from(WINDOWS[: BUILDS**2]), st.sampled_from([(0, 100), (-math.inf, 1.1)])
)
def test_vif(pair, taps, gains):
    compare(vif_means, [pair.x, pair.y], [*pair.code_scales, taps, *gains], 2e-4, 5e-3)
