"""What stands in for torch's resampling where CUDA refuses that."""

import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from tests.dispatch import Recorder
from torchvqa.ops.pixels import cells, resample

sizes = st.tuples(st.integers(1, 40), st.integers(1, 40))


def assert_same_with_gradient(own, torchs, size):
    planes = torch.rand(2, 1, *size, dtype=torch.float64, requires_grad=True)
    found, expected = own(planes), torchs(planes)
    weights = torch.randn_like(expected)
    torch.testing.assert_close(
        *[(each, torch.autograd.grad(each, planes, weights)[0]) for each in (found, expected)]
    )


@given(sizes | st.just((400, 600)), sizes, st.sampled_from(["bilinear", "bicubic"]))
def test_gathering_is_torchs_interpolation(old, new, mode):
    shrinks = new[0] < old[0] or new[1] < old[1]
    assert_same_with_gradient(
        lambda planes: resample.resize_by_gathering(planes, new, mode),
        lambda planes: F.interpolate(planes, new, mode=mode, antialias=shrinks),
        old,
    )


@pytest.mark.parametrize(
    ("own", "torchs"), [(cells.cell_means, F.adaptive_avg_pool2d), (cells.cell_peaks, F.adaptive_max_pool2d)]
)
@given(old=sizes, new=sizes)
def test_cells_are_torchs_adaptive_pooling(own, torchs, old, new):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "needs_ordered_gradient", lambda _: True)
        assert_same_with_gradient(lambda planes: own(planes, new), lambda planes: torchs(planes, new), old)


@pytest.mark.parametrize(
    ("size", "in_torch"), [((4000, 6000), False), ((4320, 7680), False), ((1080, 1920), True)]
)
def test_a_gpu_is_not_asked_for_a_reduction_that_it_refuses(size, in_torch):
    planes = torch.empty(1, *size, device="meta")
    assert resample.resize(planes, (72, 128)).shape == (1, 72, 128)  # and its tables are made
    with Recorder() as ran:
        resample.resize(planes, (72, 128))
    assert ("_upsample_bicubic2d_aa" in ran.names) == in_torch
