import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples
from tests.ops.inputs import seeds, textured
from torchvqa.ops.tubes.definition import follow_tubes


@pytest.mark.kernel
@examples
@given(st.data(), st.sampled_from([3, 8]), st.integers(1, 7), st.integers(1, 3), seeds)
def test_follow_tubes(data, size, length, frames, seed):
    frame = data.draw(st.tuples(st.integers(size, 50), st.integers(size, 130)))
    half_size, first = size == 8 and data.draw(st.booleans()), data.draw(st.integers(0, length - 1))
    places = [(side + 1) // 2 - 3 if half_size else side - size + 1 for side in frame]
    boxes = (textured(seed, (2, length - 1 + frames, *places)) * 16).round() / 16  # so that steps are exact
    draws = textured(seed + 1, (2, 2, length - 1 + frames, frame[0] // size, frame[1] // size, 2))
    vectors, dominant = (draws * 24 - 12).round()
    options = [vectors.long(), dominant, frame, size, length, first, half_size, 0.2, 0.1, 0.125]
    compare(follow_tubes, [boxes], options, 1e-6)
