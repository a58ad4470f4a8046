import math

import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import BUILDS, frame_pairs, textured
from torchvqa.ops.vif.definition import WINDOWS, vif_means


@pytest.mark.kernel
@examples
@given(
    frame_pairs(least=2), st.sampled_from(WINDOWS[: BUILDS**2]), st.sampled_from([(0, 100), (-math.inf, 1.1)])
)
def test_vif(pair, taps, gains):
    compare(vif_means, [pair.x, pair.y], [*pair.code_scales, taps, *gains], 2e-4, 5e-3)


@pytest.mark.kernel
def test_widths_whose_mirror_image_begins_on_either_side_of_a_strips_end():
    for width in (1, 2, 65, 131, 132, 133):
        x, y = textured(width, (2, 1, 3, width))
        compare(vif_means, [x, y], [*[(1 / 255, -128)] * 2, WINDOWS[1], 0, 100], 2e-4, 5e-3)
