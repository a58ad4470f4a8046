import pytest

import torchvqa
from tests.dispatch import chunk_cost

pytest.importorskip("triton")

# Ceilings on (launches a chunk, bytes moved a pixel). Lower one when a change allows it.
BUDGETS = {
    "psnr": (33, 4),
    "ssim": (8, 4),
    "ms-ssim": (38, 14),
    "mc-ssim": (80, 38),
    "vssim": (72, 89),
    "wqa": (38, 27),
    "tube-vqa": (119, 86),
    "saliency-ssim": (189, 29),
    "cnn-iqm": (100, 28),
    "cnn-vqm": (610, 158),
    "wmber": (160, 137),
    "vmaf": (78, 45),
    "vmaf-v1": (284, 81),
    "cambi": (36, 38),
    "pu-psnr": (24, 71),
    "pu-ssim": (18, 71),
    "pu-ms-ssim": (48, 87),
    "lpips": (119, 1180),
    "dists": (314, 23900),
    "flicker": (48, 80),
}


@pytest.mark.parametrize("name", torchvqa.list_metrics())
def test_costs_do_not_grow(name, create):
    operations, bytes_a_pixel = chunk_cost(create(name))
    assert operations <= BUDGETS[name][0]
    assert bytes_a_pixel <= BUDGETS[name][1]
