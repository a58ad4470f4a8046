import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import builds, frame_pairs
from torchvqa.ops.brightness.definition import brightness_weights


@pytest.mark.kernel
@examples
@given(st.data(), builds([(1 / 8,) * 8, (0.5, 0.5)]))
def test_brightness_weights(data, taps):
    pair = data.draw(frame_pairs(least=len(taps)))
    compare(brightness_weights, [pair.x], [pair.scales[0], taps, 0.45, 0.55], 5e-6)
