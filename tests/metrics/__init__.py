import os
from pathlib import Path

import pytest

import torchvqa

FOR_HDR = ["pu-psnr", "pu-ssim", "pu-ms-ssim"]
WITH_CAMBI = ["vmaf-v1", "cambi"]  # they take no small frames
_APART = (*FOR_HDR, *WITH_CAMBI, "wmber", "dists", "delta-e-itp")  # VGG-16 is large and slow
FULL_REFERENCE = [name for name in torchvqa.list_metrics() if name not in _APART]


def has_weights():
    folder = os.environ.get("TORCHVQA_WEIGHTS")
    return bool(folder) and Path(folder).is_dir()


def needs_weights(name="vmaf"):
    """Skip a test of a metric unless its real weights are here. Others run on `tests.stand_ins`."""
    if name.startswith(("vmaf", "cnn", "lpips")) and not has_weights():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("TORCHVQA_WEIGHTS names no folder")
