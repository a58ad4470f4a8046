"""Scores and labels as callers hold them: in lists, arrays or tensors."""

import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.errors import InputError

Array = NDArray[np.float64]


def as_numbers(values: Any, name: str) -> Array:
    """A tensor may be on any device, of any type, and need a gradient. A column (N, 1) becomes (N,)."""
    try:
        numbers = np.asarray(plain(values), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}") from None
    return numbers[:, 0] if numbers.shape[1:] == (1,) else numbers


def as_labels(labels: Any) -> list[Any] | None:
    """Text that reads the same is the same, however its accents are encoded."""
    if labels is None:
        return None
    return [
        unicodedata.normalize("NFC", label) if isinstance(label, str) else label for label in plain(labels)
    ]


def plain(values: Any) -> Any:
    """With Python's numbers in place of tensors."""
    if isinstance(values, list | tuple):
        return [plain(value) for value in values]
    return values.tolist() if isinstance(values, Tensor) else values
