import numpy as np
import pytest
import torch
import torch.nn.functional as F
from hypothesis import assume, given, strategies as st
from PIL import Image

from tests.dispatch import Recorder
from tests.ops.harness import compare, examples
from tests.ops.inputs import frame_pairs, seeds, textured
from torchvqa.ops import cells
from torchvqa.ops.resampling import tables
from torchvqa.ops.resampling.definition import mix, mix_planes, resize, resize_by_mixing
from torchvqa.ops.weighting.definition import fit_weights

sizes = st.tuples(st.integers(1, 40), st.integers(1, 40))


def assert_same_with_gradient(own, torchs, size):
    planes = torch.rand(2, 1, *size, dtype=torch.float64, requires_grad=True)
    found, expected = own(planes), torchs(planes)
    weights = torch.randn_like(expected)
    torch.testing.assert_close(
        *[(each, torch.autograd.grad(each, planes, weights)[0]) for each in (found, expected)]
    )


@given(sizes | st.just((400, 600)), sizes, st.sampled_from(["bilinear", "bicubic"]))
def test_mixing_is_torchs_interpolation(old, new, mode):
    assume(new[1] > 1)  # with antialiasing, torch repeats the first row of a single column
    shrinks = new[0] < old[0] or new[1] < old[1]
    assert_same_with_gradient(
        lambda planes: resize_by_mixing(planes, (1, 0), new, mode, mix),
        lambda planes: F.interpolate(planes, new, mode=mode, antialias=shrinks),
        old,
    )


def test_mixing_to_one_column_is_pillows():
    plane = torch.rand(400, 600)
    expected = np.array(Image.fromarray(plane.numpy()).resize((1, 3), Image.BILINEAR))
    torch.testing.assert_close(resize_by_mixing(plane, (1, 0), (3, 1), "bilinear", mix).numpy(), expected)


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
    assert resize(planes, (72, 128)).shape == (1, 72, 128)  # and its tables are made
    with Recorder() as ran:
        resize(planes, (72, 128))
    assert ("_upsample_bicubic2d_aa" in ran.names) == in_torch


@given(sizes, sizes, st.integers(0, 11))
def test_gathering_is_the_adjoint_of_fitting_weights(few, size, border):
    weights, values = (torch.rand(2, *each, dtype=torch.float64) for each in (few, size))
    shrinks = any(ours > theirs + border for ours, theirs in zip(few, size, strict=True))
    gathered = mix_planes(values, tables.gathering, *[(side, border, shrinks) for side in few])
    torch.testing.assert_close(
        (gathered * weights).sum(), (fit_weights(weights, values, border) * values).sum()
    )


@given(sizes, st.integers(1, 9))
def test_run_means_are_torchs_pooling(size, block):
    planes = torch.rand(2, *size, dtype=torch.float64)
    found = mix_planes(planes, tables.run_means, *[(block, block, -(-side // block)) for side in size])
    torch.testing.assert_close(found, F.avg_pool2d(planes, block, ceil_mode=True))


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1), st.booleans(), st.integers(1, 70), st.integers(1, 9), seeds)
def test_mix(pair, across, outputs, taps, seed):
    index = (textured(seed, (outputs, taps)) * pair.x.shape[-1 if across else -2]).long()
    weights = textured(seed + 1, (outputs, taps)) - 0.3
    compare(mix, [pair.x], [index, weights, (pair.scales[0][0], -0.5), across], 1e-6)
