import pytest
import torch
from hypothesis import given, strategies as st

from tests.footage import footage
from tests.oracles import motion as oracle
from torchvqa import Video
from torchvqa.stages import BlockMotion, compensate

pytestmark = pytest.mark.usefixtures("either_way")
SEARCHES = pytest.mark.parametrize("search", ["exhaustive", "arps"])


@SEARCHES
def test_vectors_equal_plain_loops_on_footage(search):
    luma = footage("bikes", 3, 80).y[..., 100:175, 200:330]
    found, frames = BlockMotion(search=search)(Video(luma))[0], luma[0].double().numpy()
    assert found[1:].any()
    assert not found[0].any()
    for t in (1, 2):
        assert found[t].tolist() == getattr(oracle, search)(frames[t], frames[t - 1], 8, 7).tolist()


@SEARCHES
@given(
    seed=st.integers(0, 999), height=st.integers(4, 20), width=st.integers(4, 30), radius=st.integers(1, 4)
)
def test_ties_break_as_in_plain_loops(search, seed, height, width, radius):
    luma = torch.randint(
        2, (2, height, width), generator=torch.Generator().manual_seed(seed), dtype=torch.uint8
    )
    expected = getattr(oracle, search)(luma[1].double().numpy(), luma[0].double().numpy(), 4, radius)
    assert BlockMotion(4, search, radius)(Video(luma))[0, 1].tolist() == expected.tolist()


@pytest.mark.parametrize(("x", "y"), [(24, 0), (0, 24), (-17, 11)])
def test_hierarchical_search_recovers_a_pan_at_720p(x, y):
    picture = footage("bigbuckbunny", 1, 30).y[0, 0]
    moved = picture.roll((-y, -x), (0, 1))
    vectors = BlockMotion()(Video(torch.stack([picture, moved])))[0, 1, 3:-3, 3:-3]
    textured = moved.float().unfold(0, 8, 8).unfold(1, 8, 8).std((2, 3))[3:-3, 3:-3] > 4
    assert (vectors[textured] == torch.tensor([x, y])).all(-1).float().mean() >= 0.95


def test_compensation_undoes_a_shift():
    previous = torch.rand(43, 61)
    current = previous.roll((2, -3), (0, 1))
    vectors = BlockMotion(search="exhaustive")(torch.stack([previous, current]).view(1, 2, 1, 43, 61))[0, 1]
    assert torch.equal(compensate(previous, vectors)[8:, :-8], current[8:, :-8])
