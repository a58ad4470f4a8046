import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs, textured
from torchvqa.ops.adm.definition import SENSITIVITIES, adm_level


@pytest.mark.kernel
@examples
@given(frame_pairs(least=3), st.sampled_from(SENSITIVITIES), st.sampled_from([1, 100]), st.booleans())
def test_adm(pair, sensitivities, gain_limit, with_added):
    planes = [each.flatten(0, -3) for each in (pair.x, pair.y)]
    compare(adm_level, planes, [*pair.code_scales, *sensitivities, gain_limit, with_added], 2e-5)


@pytest.mark.kernel
@examples
@given(frame_pairs(least=29), st.sampled_from([1, 1.2, 100]), st.booleans())
def test_adm_backward(pair, gain_limit, with_added):
    """Noise keeps the details off the ties of the formula, which rounding would decide."""
    planes = [
        each.flatten(0, -3).float() + peak / 100 * textured(seed, each.flatten(0, -3).shape)
        for seed, (each, (peak, _)) in enumerate(zip((pair.x, pair.y), pair.scales, strict=True))
    ]
    compare(adm_level, planes, [*pair.code_scales, 0.04, 0.02, gain_limit, with_added], 2e-5, 2e-3)
