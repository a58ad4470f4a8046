import numpy as np
import pytest
import torch

import torchvqa
from tests.footage import footage, ten_bit
from torchvqa import Flicker, Video


def panning(picture, frames=6, step=(1, 3)):
    """(1, T, 1, 96, 128) from a picture (H, W)."""
    crops = [picture[step[0] * at :, step[1] * at :][:96, :128] for at in range(frames)]
    return torch.stack(crops)[None, :, None]


def scene(name="carphone_pristine"):
    return footage(name, 1).to_float().y[0, 0]


def signs(frames=6):
    return (-1.0) ** torch.arange(frames).view(1, -1, 1, 1, 1)


def by_the_formula(distorted, reference, vectors, tolerance=12):
    """For each frame but the first, pixel by pixel. Planes are (T, H, W) in code values."""
    error, (_, height, width), found = distorted - reference, reference.shape, []
    for at in range(1, len(reference)):
        change = np.zeros((height, width))
        for y, x in np.ndindex(height, width):
            across, down = vectors[at, y // 8, x // 8]
            there = at - 1, np.clip(y + down, 0, height - 1), np.clip(x + across, 0, width - 1)
            weight = np.exp(-(((reference[at, y, x] - reference[there]) / tolerance) ** 2))
            change[y, x] = weight * (error[at, y, x] - error[there])
        cells = [change.reshape(height // side, side, -1, side).mean((1, 3)) for side in (1, 2, 4, 8)]
        found.append(np.mean([np.abs(each).mean() for each in cells]))
    return found


def test_it_follows_its_formula(either_way):
    x, y = (footage(name, 3).y[..., 40:64, 60:92] for name in ("carphone_distorted", "carphone_pristine"))
    vectors = torch.randint(-2, 3, (1, 3, 3, 4, 2))
    expected = by_the_formula(x[0].double().numpy(), y[0].double().numpy(), vectors[0].numpy())
    result = Flicker().analyze(Video(x), Video(y), vectors=vectors)
    assert result.per_frame[0].tolist() == pytest.approx([0, *expected], abs=1e-4)
    assert result.score.item() == pytest.approx(np.mean(expected), abs=1e-4)


@pytest.mark.parametrize("step", [(0, 0), (1, 3), (4, 7)])
@pytest.mark.parametrize("kind", ["offset", "noise", "compression"])
def test_an_error_that_flips_scores_far_above_one_that_moves_with_the_picture(kind, step):
    errors = {
        "offset": 0.02,
        "noise": 0.02 * torch.randn(144, 176),
        "compression": scene("carphone_distorted") - scene(),
    }
    reference, error = (panning(each, step=step) for each in (scene(), errors[kind] + torch.zeros(144, 176)))
    steady, flipping = (Flicker()(reference + sign * error, reference) for sign in (1, signs()))
    assert steady < flipping / 15
    assert steady < 0.1 * 255 * error.abs().mean()  # not zero: new error enters at the edge, on flat ground


def test_a_cut_hardly_counts():
    first, second = scene(), footage("bikes", 1, 150).to_float().y[0, 0, :144, :176]
    error = 0.02 * signs(2)
    still, cut = (torch.stack([first, each])[None, :, None] for each in (first, second))
    assert Flicker()(cut + error, cut) < Flicker()(still + error, still) / 3


def test_one_frame_scores_zero_and_the_depth_does_not_matter():
    x, y = footage("carphone_distorted"), footage()
    assert Flicker()(x.trim(0, 1), y.trim(0, 1)) == 0
    assert Flicker()(ten_bit(x), ten_bit(y)).item() == pytest.approx(Flicker()(x, y).item(), rel=0.02)


def test_its_loss_steadies_an_error_without_removing_it():
    reference = panning(scene(), 4)
    offsets = (0.03 + 0.01 * signs(4)).requires_grad_()
    optimiser = torch.optim.SGD([offsets], 1e-5)
    for _ in range(15):
        optimiser.zero_grad()
        Flicker().as_loss()(reference + offsets, reference).backward()
        optimiser.step()
    assert offsets.flatten().tolist() == pytest.approx([0.03] * 4, abs=0.003)


def test_it_refuses_a_stream_s_vectors():
    with pytest.raises(torchvqa.OptionError, match="pass vectors="):
        Flicker(search="bitstream")
