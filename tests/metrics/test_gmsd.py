import piq
import pytest
import torch

import torchvqa
from tests.footage import crop, footage, ten_bit


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("size", [(144, 176), (51, 64), (40, 33), (5, 5)])
def test_it_is_piqs(size):
    pair = [crop(footage(name, 2), *size) for name in ("carphone_distorted", "carphone_pristine")]
    deep, rgb = [ten_bit(video) for video in pair], [video.to_rgb()[0].clamp(0, 1) for video in pair]
    for ours in (pair, deep, rgb):
        given = rgb if ours is rgb else [video.to_float().y.transpose(0, 1) for video in ours]
        found = torchvqa.GMSD().analyze(*ours).per_frame.flatten()
        torch.testing.assert_close(found, piq.gmsd(*given, reduction="none"), atol=1e-5, rtol=0)
