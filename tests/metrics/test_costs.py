import pytest

import torchvqa
from tests.dispatch import chunk_cost
from tests.metrics import needs_weights

pytest.importorskip("triton")

# Ceilings on (launches a chunk, bytes moved a pixel). Lower one when a change allows it.
BUDGETS = {
    "psnr": (33, 4),
    "ssim": (8, 4),
    "ms-ssim": (38, 14),
    "mc-ssim": (108, 42),
    "vssim": (155, 200),
    "wqa": (1890, 1010),
    "tube-vqa": (3030, 1390),
    "saliency-ssim": (1960, 150),
    "cnn-iqm": (415, 87),
    "cnn-vqm": (2870, 1515),
    "wmber": (1010, 2600),
    "vmaf": (78, 45),
}


@pytest.mark.parametrize("name", torchvqa.list_metrics())
def test_costs_do_not_grow(name):
    needs_weights(name)
    operations, bytes_a_pixel = chunk_cost(name)
    assert operations <= BUDGETS[name][0]
    assert bytes_a_pixel <= BUDGETS[name][1]
