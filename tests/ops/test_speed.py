import torch

from tests.ops.inputs import textured
from torchvqa.ops import speed


def test_determinants_give_what_eigenvalues_do():
    """A GPU takes the first. The planes have full detail, rank 3, almost too little, and none."""
    samples = (20 * textured(0, (4, 25, 60)).double() - 10).requires_grad_()
    found = []
    for by_eigenvalues in (False, True):
        planes = torch.stack(
            [samples[0], samples[1, :, :3] @ samples[1, :3], samples[2] / 1000, samples[3] * 0]
        )
        blocks = speed._solved(planes[..., :6], planes @ planes.mT / 60, 0.19, by_eigenvalues)
        found.append([*blocks, torch.autograd.grad(blocks.entropy.sum(), samples)[0]])
    assert found[0][2].tolist() == [False, True, False, True]
    torch.testing.assert_close(*found, atol=1e-6, rtol=1e-6)
