import os

import pytest

import torchvqa

FOR_HDR = ["pu-psnr", "pu-ssim", "pu-ms-ssim"]
WITH_CAMBI = ["vmaf-v1", "cambi"]  # they take no small frames
FULL_REFERENCE = [name for name in torchvqa.list_metrics() if name not in (*FOR_HDR, *WITH_CAMBI, "wmber")]


def needs_weights(name="vmaf"):
    """Skip a test of a metric whose weights would have to be downloaded."""
    if name.startswith(("vmaf", "cnn")) and not os.path.isdir(os.environ.get("TORCHVQA_WEIGHTS", "")):  # noqa: PTH112
        (pytest.fail if os.environ.get("CI") else pytest.skip)("TORCHVQA_WEIGHTS names no folder")
