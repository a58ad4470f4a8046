import os

import pytest

import torchvqa

FULL_REFERENCE = [name for name in torchvqa.list_metrics() if torchvqa.create(name).needs_reference]


def needs_weights(name="vmaf"):
    """Skip a test of a metric whose weights would have to be downloaded."""
    if name.startswith(("vmaf", "cnn")) and not os.path.isdir(os.environ.get("TORCHVQA_WEIGHTS", "")):  # noqa: PTH112
        (pytest.fail if os.environ.get("CI") else pytest.skip)("TORCHVQA_WEIGHTS names no folder")
