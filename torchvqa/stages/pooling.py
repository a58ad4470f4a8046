"""Pooling: from many values to one, along the last dimension."""

import math

import torch
from torch import Tensor, nn

from torchvqa.core import options


class WorstPercentile(nn.Module):
    """The mean of the worst `percent` of the values, rounded up to a whole number of them.

    >>> WorstPercentile(50)(torch.tensor([1.0, 4.0, 2.0, 3.0])).item()
    1.5
    """

    def __init__(self, percent: float = 6.0, higher_is_better: bool = True) -> None:
        super().__init__()
        self.percent = options.positive("percent", percent, most=100)
        self.higher_is_better = options.flag("higher_is_better", higher_is_better)

    def forward(self, values: Tensor) -> Tensor:
        count = max(1, math.ceil(values.shape[-1] * self.percent / 100))
        # topk takes NaN as the largest value, so asking for the largest keeps it.
        sign = -1 if self.higher_is_better else 1
        return sign * torch.topk(sign * values, count, sorted=False).values.mean(-1)
