import os
from pathlib import Path

import pytest

import torchvqa

FOR_HDR = ["pu-psnr", "pu-ssim", "pu-ms-ssim"]
WITH_CAMBI = ["vmaf-v1", "cambi"]  # they take no small frames
_APART = (*FOR_HDR, *WITH_CAMBI, "wmber", "dists")  # VGG-16 is large and slow
FULL_REFERENCE = [name for name in torchvqa.list_metrics() if name not in _APART]


def needs_weights(name="vmaf"):
    """Skip a test of a metric whose weights would have to be downloaded."""
    folder = os.environ.get("TORCHVQA_WEIGHTS")
    if name.startswith(("vmaf", "cnn", "lpips")) and not (folder and Path(folder).is_dir()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("TORCHVQA_WEIGHTS names no folder")
