import pytest
import torch
from hypothesis import given, strategies as st

from tests.ops.harness import examples, fewer_examples, on_kernel
from tests.ops.inputs import BUILDS, block_scenes, frame_pairs
from torchvqa.ops.block_search.definition import (
    best_nearby,
    best_of_neighbours,
    best_of_typical,
    whole_numbers,
)


@pytest.mark.kernel
@examples
@given(frame_pairs(least=1))
def test_whole_numbers(pair):
    with on_kernel(whole_numbers):
        found = whole_numbers(pair.x, pair.scales[0], 1020)
    assert torch.equal(found, found.round())
    assert (found - pair.x.double() / pair.scales[0][0] * 1020).abs().max() < 0.501


@pytest.mark.kernel
def test_whole_numbers_of_ties_and_of_values_that_are_not_finite():
    values = torch.tensor([[0.5, 1.5, -2.5, torch.nan, torch.inf, -torch.inf]])
    with on_kernel(whole_numbers):
        assert whole_numbers(values, (1, 0), 1).tolist() == [[0, 2, -2, 0, 0, 0]]


@pytest.mark.parametrize("size", [8, 3, 20][:BUILDS])
@pytest.mark.kernel
@fewer_examples
@given(data=st.data(), radius=st.integers(1, 5), inside=st.booleans())
def test_block_search(size, data, radius, inside):
    current, previous, fields = data.draw(block_scenes(size, size))
    vectors, (rows, columns) = fields[:, 0], fields.shape[2:4]
    coarser = fields[:, 1, : max(rows // 2, 1), : max(columns // 2, 1)]
    for operation, options in (
        (best_nearby, (vectors, size, radius, inside, False)),
        (best_nearby, (coarser, size, 1, inside, True)),
        (best_of_neighbours, (vectors, size)),
        (best_of_typical, (vectors, fields[:, 2, 0, 0], size)),
    ):
        with on_kernel(operation):
            found = operation(current, previous, *options)
        assert torch.equal(found, operation.__wrapped__(current.double(), previous.double(), *options))
