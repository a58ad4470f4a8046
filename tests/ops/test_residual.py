import numpy as np
import torch

from torchvqa.ops.residual import fill_intra, filled

_ = float("nan")
# Three blocks in five frames, and what fills the holes.
HOLED = [[_, 1, _], [2, 3, _], [_, _, _], [6, 5, _], [_, 7, 9]]
FILLED = [[2, 1, 1], [2, 3, 2.5], [0, 0, 0], [6, 5, 9], [6, 7, 9]]


def test_holes_are_filled_from_nearby_frames_then_from_their_own_in_torch_and_numpy():
    holed, expected = (torch.tensor(each).view(5, 1, 3, 1).repeat(1, 1, 1, 2) for each in (HOLED, FILLED))
    assert torch.equal(fill_intra(holed[None])[0], expected)
    for at, frame in enumerate(frames := list(holed.numpy())):
        assert np.array_equal(filled(frame, frames[max(at - 2, 0) : at + 3], np), expected[at])
