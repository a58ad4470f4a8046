"""Finds every kernel, for `torchvqa doctor` and the tests."""

import importlib
from pathlib import Path

from torchvqa.backends.back_ends import Kernel
from torchvqa.backends.operation import KERNELS


def every_kernel() -> list[Kernel]:
    """By subject, whether or not a metric has imported it."""
    for definition in Path(__file__).parent.glob("*/definition.py"):
        importlib.import_module(f"{__package__}.{definition.parent.name}.definition")
    return sorted(KERNELS, key=lambda kernel: kernel.definition.__module__)
