import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import C1, C2, compare, examples
from tests.ops.inputs import block_scenes, builds
from torchvqa.ops.block_ssim.definition import block_ssim


@pytest.mark.kernel
@examples
@given(st.data(), builds([(8, 8), (3, 22), (4, 4)]), st.sampled_from([0, 0.01, 1]))
def test_block_ssim(data, block, share):
    x, y, fields = data.draw(block_scenes(*block))
    compare(block_ssim, [y.lerp(x, share) / 1020, y / 1020], [fields[:, 0], block, C1, C2], 1e-5)
