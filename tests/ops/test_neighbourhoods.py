import pytest
from hypothesis import given

from tests.ops.harness import compare, fewer_examples
from tests.ops.inputs import FORMULA_CONSTANTS, frame_pairs
from torchvqa.ops.neighbourhoods.definition import pixel_formula


@pytest.mark.parametrize("formula", FORMULA_CONSTANTS)
@pytest.mark.kernel
@fewer_examples
@given(frame_pairs(least=1, mixed=False))
def test_pixel_formula(formula, pair):
    planes, scales = [pair.x, pair.y, pair.x.flip(-1)], pair.scales
    tolerance = {"pq": 5e-5, "linear": 5e-5}.get(formula, 2e-6)  # steep curves, of values that cancel
    if formula == "contrasts":  # a hue's class jumps, so rounding must not decide it
        planes, scales = (
            [(each.double() / scales[0][0] * 16).round().float() for each in planes],
            [(16, 0)] * 2,
        )
    compare(pixel_formula, planes, [*scales, formula, FORMULA_CONSTANTS[formula]], tolerance)
