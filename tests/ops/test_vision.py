import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs, seeds, textured
from torchvqa.ops.vision.definition import wavelet_errors


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1), st.integers(1, 5), st.sampled_from([0, 40]), seeds)
def test_wavelet_errors(pair, level, low_gain, seed):
    x, y = (each.flatten(0, -3) for each in (pair.x, pair.y))
    slopes = 0.6 + 0.3 * textured(seed, (2, len(x), *[max((side << level) // 16, 1) for side in x.shape[1:]]))
    scales = [(peak * 0.45, -1) for peak, _ in pair.scales]
    compare(wavelet_errors, [x, y, *slopes], [*scales, level, low_gain, 200, 90, False], 5e-5)
