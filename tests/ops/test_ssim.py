import pytest
from hypothesis import given, strategies as st

from tests.ops.harness import C1, C2, compare, examples, fewer_examples
from tests.ops.inputs import builds, frame_pairs, textured
from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.ssim.definition import padded_ssim_means, ssim_map, ssim_maps, ssim_means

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


@pytest.mark.kernel
@fewer_examples
@given(pair=frame_pairs(least=1), taps=builds([gaussian_taps(11, 1.5), (0.25, 0.5, 0.25)]))
def test_padded_ssim(pair, taps):
    peaks = [float(scale[0]) for scale in pair.scales]
    compare(padded_ssim_means, [pair.x, pair.y], [*peaks, taps, C1, C2], 4e-5, 5e-4)


@pytest.mark.kernel
def test_padded_planes_of_several_tiles_and_strips():
    for size in ((7, 69), (12, 133), (1, 1), (3, 259), (275, 13)):
        x, y = textured(size[1], (2, 1, *size))
        compare(padded_ssim_means, [x, y], [1.0, 1.0, gaussian_taps(11, 1.5), C1, C2], 2e-5, 5e-4)
