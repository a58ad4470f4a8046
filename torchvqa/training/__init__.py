"""Adapters for training loops. Each loads its library on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchvqa.training.adapter import MeanScore
    from torchvqa.training.augmentation import Augment, Augmented
    from torchvqa.training.callback import QualityLogger
    from torchvqa.training.dataset import ClipDataset

_MODULES = {
    "Augment": "augmentation",
    "Augmented": "augmentation",
    "ClipDataset": "dataset",
    "MeanScore": "adapter",
    "QualityLogger": "callback",
}
__all__ = ["Augment", "Augmented", "ClipDataset", "MeanScore", "QualityLogger"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
