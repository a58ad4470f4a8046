"""The base of the stages."""

import math
from typing import Any

from torch import nn


class Stage(nn.Module):
    """A part of a metric. In a `MetricGraph` it is called with `Clip`s, where other callables get tensors.

    Attributes:
        min_size: the smallest height and width of a frame.
        border: the rows and the columns that its map loses to a window.
        higher_is_better, score_range: of its map's values.
        settings: the options that reproduce its output.
    """

    min_size = 1
    border = 0
    higher_is_better = False
    score_range = (0.0, math.inf)

    def __init__(self) -> None:
        super().__init__()
        self.settings: dict[str, Any] = {}

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for stages that give equal output: the key for `Clip.shared`."""
        values = [tuple(value) if isinstance(value, list) else value for value in self.settings.values()]
        return (type(self).__name__, *zip(self.settings, values, strict=True))

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
