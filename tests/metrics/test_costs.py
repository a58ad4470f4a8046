import pytest

import torchvqa
from tests.dispatch import chunk_cost
from tests.metrics import needs_weights

# Ceilings on (operations a chunk, bytes moved a pixel). Lower one when a change allows it.
BUDGETS = {
    "psnr": (52, 80),
    "ssim": (50, 300),
    "ms-ssim": (255, 445),
    "mc-ssim": (890, 440),
    "vssim": (845, 1320),
    "wqa": (1890, 1010),
    "tube-vqa": (3600, 2090),
    "saliency-ssim": (2000, 430),
    "cnn-iqm": (415, 87),
    "cnn-vqm": (2870, 1515),
    "wmber": (1580, 3300),
    "vmaf": (2060, 1550),
}


@pytest.mark.parametrize("name", torchvqa.list_metrics())
def test_costs_do_not_grow(name):
    needs_weights(name)
    operations, bytes_a_pixel = chunk_cost(name)
    assert operations <= BUDGETS[name][0]
    assert bytes_a_pixel <= BUDGETS[name][1]
