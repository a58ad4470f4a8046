import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import compare, examples, fewer_examples
from tests.ops.inputs import frame_pairs, seeds, textured
from torchvqa.ops.flicker.definition import along_motion, error_change


@pytest.mark.kernel
@examples
@given(
    st.data(),
    st.sampled_from([2, 8, 11, 20]),
    st.sampled_from([0, 3, 12, 400]),
    st.sampled_from([12, 200]),
    seeds,
)
def test_error_change(data, size, reach, tolerance, seed):
    pair = data.draw(frame_pairs(least=size))
    x, y = (each.flatten(0, -3) for each in (pair.x, pair.y))
    vectors = (
        ((textured(seed, (len(x), x.shape[1] // size, x.shape[2] // size, 2)) - 0.5) * 2 * reach)
        .round()
        .long()
    )
    before = [each.float().flip(0).roll(1, 2).to(each.dtype) for each in (x, y)]
    compare(error_change, [x, y, *before], [vectors, *pair.scales, size, tolerance], 1e-4)


@pytest.mark.kernel
@fewer_examples
@given(st.data(), st.sampled_from([2, 8, 11]), st.sampled_from([0, 3, 400]), seeds)
def test_along_motion(data, size, reach, seed):
    pair = data.draw(frame_pairs(least=size))
    y = pair.y.flatten(0, -3)
    vectors = (2 * reach * textured(seed, (len(y), y.shape[1] // size, y.shape[2] // size, 2)) - reach).long()
    planes = 20 * textured(seed, (4, *y.shape)) - 10
    tensors = [y, y.float().roll(1, 2).to(y.dtype), planes[0], planes[1:]]
    compare(along_motion, tensors, [vectors, pair.scales[1], size, 100, (0.9, 0.3, 0.0)], 1e-4)
