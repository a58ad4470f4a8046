"""One formula of each kind. Each metric's own are held to its oracle."""

import pytest
import torch
from hypothesis import given, settings, strategies as st

from tests.ops.harness import compare
from tests.ops.inputs import frame_pairs, textured
from torchvqa.backends.formulas import at_least, at_most, exp2, log2, square, where
from torchvqa.backends.tracing import Trace
from torchvqa.ops import contrast, spaces
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.light import PRIMARIES
from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.stencil.definition import TENSORS, declared, lookup, stencil, total

few_examples = settings(max_examples=12)


def every_step(p, k):
    x, y, other = p[0] * k[0], p[1] * k[1], p[2]
    smooth = exp2(-square(x)) + log2(square(y) + 2) / (3 + other) + safe_sqrt(square(x - y) + 1) * 2 ** k[2]
    stepped = lookup(k[2:], torch.floor(other * 3)) * abs(other - 0.3)
    return smooth, where(other > 0.5, at_most(other, 0.7) * x, at_least(other, 0.2) - y) + stepped


def slanted(p, k):
    values = [sample * k[side] for side, plane in enumerate(p) for row in plane for sample in row]
    return (total([value * (at % 5 - 2) / len(values) for at, value in enumerate(values)]),)


def windowed(edge):
    def signals(p, k):
        return p[0] * k[0], p[0] * p[1] * (k[0] * k[1])

    def results(p, k):
        return p[2] * p[3], square(p[0] * k[0] - p[2])

    return declared(f"test {edge}", (1, 1), results, edge=edge, signals=signals, taps=gaussian_taps(5, 1.0))


PIXEL = declared("test pixel", (1, 1, 1), every_step)
NEIGHBOURS = [
    declared("test fitting", (1, 1), slanted, size=(2, 4), step=(2, 3)),
    declared("test repeated", (1, 1), slanted, size=(4, 4), step=(2, 2), edge="repeat"),
]


def held(formula, pair, rows, *more, gradient=None):
    tensors = [pair.x.flatten(0, 1).unsqueeze(1), pair.y.flatten(0, 1).unsqueeze(1), *more]
    k = (*[1 / peak for peak, _ in pair.scales], 0.5, -1.0, 2.0)

    def operation(*given):
        return stencil(*given, *[given[0].detach()] * (TENSORS - len(given)), formula.name, k, rows)

    def definition(*given):
        return stencil.__wrapped__(*given, *given[:1] * (TENSORS - len(given)), formula.name, k, rows)

    operation.__name__, operation.__wrapped__ = "stencil", definition
    compare(operation, tensors, [], 5e-6, gradient)


@pytest.mark.kernel
@few_examples
@given(frame_pairs(least=1), st.sampled_from([1, 4]), st.tuples(*[st.sampled_from([1, 2, 10**6])] * 2))
def test_a_pixel_formula_with_a_smaller_plane(pair, rows, steps):
    shape = [-(-side // step) for side, step in zip(pair.x.shape[2:], steps, strict=True)]
    off_the_steps = ((textured(0, (1, 1, *shape)) * 16).floor() + 0.5) / 16
    held(PIXEL, pair, rows, off_the_steps, gradient=1e-4)


@pytest.mark.parametrize("formula", NEIGHBOURS, ids=lambda formula: formula.name)
@pytest.mark.kernel
@few_examples
@given(frame_pairs(least=4), st.sampled_from([1, 3, 200]))
def test_a_formula_of_neighbours(formula, pair, rows):
    held(formula, pair, rows)


@pytest.mark.parametrize("formula", [windowed("zeros"), windowed("mirror")], ids=lambda formula: formula.edge)
@pytest.mark.kernel
@few_examples
@given(frame_pairs(least=3), st.sampled_from([1, 32]))
def test_a_formula_under_a_window(formula, pair, rows):
    held(formula, pair, rows, gradient=1e-4)


def test_a_formula_that_branches_on_a_value_is_refused():
    with pytest.raises(TypeError, match="where"):
        max(Trace().step("read"), 0.0)


@pytest.mark.parametrize("size", [(9, 12), (8, 7)])
def test_the_pyramids_gradient_is_its_adjoint(size):
    planes = torch.rand(2, *size, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda each: contrast.expanded(contrast.reduced(each), size), planes, fast_mode=True
    )


def test_each_set_of_primaries_has_the_luminance_of_its_standard():
    for name, matrix in spaces.from_each_rgb(torch.eye(3).tolist()).items():
        assert matrix[1] == pytest.approx(PRIMARIES[name], abs=1e-4)
