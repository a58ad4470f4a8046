import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import C1, C2, compare, examples
from tests.ops.inputs import builds, frame_pairs, textured
from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.ssim.definition import ssim_map, ssim_maps, ssim_means

windows = builds([gaussian_taps(11, 1.5), (0.5, 0.5), (1 / 11,) * 11, gaussian_taps(20, 4)])


@pytest.mark.parametrize(
    ("operation", "tolerance"),
    [(ssim_means, 2e-5), (ssim_map, 3e-4), (ssim_maps, 3e-4)],
)
@pytest.mark.kernel
@examples
@given(data=st.data(), taps=windows)
def test_ssim(operation, tolerance, data, taps):
    pair = data.draw(frame_pairs(least=len(taps)))
    if all(plane.unique().numel() == 1 for plane in (pair.x.float(), pair.y.float())):
        tolerance = max(tolerance, 4e-5)  # every window rounds alike, as it does in torch's float32
    trained = [] if operation is ssim_map else [data.draw(st.integers(0, 1))]
    compare(operation, [pair.x, pair.y], [*pair.scales, taps, C1, C2, *trained], tolerance, 5e-4)


@pytest.mark.kernel
def test_widths_on_either_side_of_a_strips_end():
    for width in (11, 12, 74, 75, 137, 138, 139):
        x, y = textured(width, (2, 1, 12, width))
        compare(ssim_map, [x, y], [UNSCALED, UNSCALED, gaussian_taps(11, 1.5), C1, C2], 3e-4, 5e-4)
