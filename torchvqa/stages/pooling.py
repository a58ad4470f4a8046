"""Pooling: from many values to one, along the last dimension, in space or in time.

Each takes the values and, optionally, weights of the same shape. Weights that all vanish count as equal.
"""

import math

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.ops.maths import safe_power, soft_floor
from torchvqa.ops.ranks.definition import extreme_mean
from torchvqa.ops.weighting.definition import weighted_mean
from torchvqa.stages.base import Stage


class Mean(Stage):
    """The mean.

    >>> Mean()(torch.tensor([1.0, 3.0])).item()
    2.0
    """

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        return weighted_mean(values, weights)


class WeightedMean(Stage):
    """Σ w · v / Σ w. Unlike `Mean`, it refuses to go without weights.

    >>> WeightedMean()(torch.tensor([1.0, 3.0]), torch.tensor([3.0, 1.0])).item()
    1.5
    """

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        if weights is None:
            raise InputError("WeightedMean got no weights; give the graph weights or a mask, or use Mean")
        return weighted_mean(values, weights)


class Minkowski(Stage):
    """(mean |v|^p)^(1/p), of distortions: the larger p, the more the worst of them count.

    >>> Minkowski(2)(torch.tensor([1.0, 7.0])).item()
    5.0
    """

    pools_distortion = True

    def __init__(self, exponent: float = 2.0) -> None:
        super().__init__()
        self.exponent = options.number("exponent", exponent, 1, 16)
        self.settings = {"exponent": self.exponent}

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        powers = values.square() if self.exponent == 2 else values.abs() ** self.exponent
        return safe_power(weighted_mean(powers, weights), 1 / self.exponent)


class HarmonicMean(Stage):
    """1 / mean(1 / (v + offset)) − offset, of positive qualities. libvmaf's offset is 1.

    >>> HarmonicMean()(torch.tensor([1.0, 3.0])).item()
    1.5
    """

    def __init__(self, offset: float = 0.0) -> None:
        super().__init__()
        self.offset = options.number("offset", offset, 0)
        self.settings = {"offset": self.offset}

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        return 1 / weighted_mean(1 / soft_floor(values + self.offset, 1e-4), weights) - self.offset


class WorstPercentile(Stage):
    """The mean of the worst `percent` of the values, rounded up to a whole number of them.

    With weights, it is the worst `percent` of the total weight. In a `MetricGraph` the map says which end
    is the worst; alone, it is the low end unless `higher_is_better` is False.

    >>> WorstPercentile(50)(torch.tensor([1.0, 4.0, 2.0, 3.0])).item()
    1.5
    """

    def __init__(self, percent: float = 6.0, higher_is_better: bool = True) -> None:
        super().__init__()
        self.percent = options.positive("percent", percent, most=100)
        self.higher_is_better = options.flag("higher_is_better", higher_is_better)
        self.settings = {"percent": self.percent}

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        if weights is None:
            count = max(1, math.ceil(values.shape[-1] * self.percent / 100))
            return extreme_mean(values, count, not self.higher_is_better)
        sign = -1 if self.higher_is_better else 1  # sorting takes NaN as the largest value
        ranked, order = torch.sort(sign * values, descending=True)
        weights = (weights + (weights.sum(-1, keepdim=True) == 0)).expand_as(values).gather(-1, order)
        left = weights.sum(-1, keepdim=True) * (self.percent / 100) - (weights.cumsum(-1) - weights)
        return sign * weighted_mean(ranked, torch.minimum(weights, left.clamp(min=0)))


class Percentile(Stage):
    """The value that `percent` of the others lie below, interpolated as in NumPy. 0 gives the minimum.

    >>> Percentile(25)(torch.tensor([1.0, 5.0])).item()
    2.0
    """

    def __init__(self, percent: float) -> None:
        super().__init__()
        self.percent = options.number("percent", percent, 0, 100)
        self.settings = {"percent": self.percent}

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        if weights is not None:
            raise InputError("Percentile takes no weights or mask; use WorstPercentile")
        place = (values.shape[-1] - 1) * self.percent / 100
        ranked = values.sort().values
        low, high = ranked.select(-1, math.floor(place)), ranked.select(-1, math.ceil(place))
        return low + (high - low) * (place % 1) + 0 * ranked.select(-1, -1)  # NaN sorts last


class LongTerm(Stage):
    """Ninassi's pooling of distortions over time: D = mean + min(λ₁ · mean, λ₂ · largest changes).

    Args:
        saturation: λ₁, the most that changes can add, as a share of the mean.
        gain: λ₂.
        asymmetry: λ₃, the weight of a change for the better.
        percent: the share of the changes that counts, largest first.

    >>> LongTerm()(torch.tensor([[0.25, 0.25], [0.0, 0.5]]))
    tensor([0.2500, 0.5000])
    """

    pools_distortion = True

    def __init__(
        self, saturation: float = 1.0, gain: float = 10.0, asymmetry: float = 0.25, percent: float = 5.0
    ) -> None:
        super().__init__()
        self.largest = WorstPercentile(percent, higher_is_better=False)
        self.settings = {
            "saturation": options.number("saturation", saturation, 0),
            "gain": options.number("gain", gain, 0),
            "asymmetry": options.number("asymmetry", asymmetry, 0),
            "percent": self.largest.percent,
        }

    def forward(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        mean, steps = weighted_mean(values, weights), values.shape[-1] - 1
        if not steps:
            return mean
        change = values.diff()
        change = torch.where(change < 0, -self.settings["asymmetry"] * change, change)
        if weights is not None:  # a change counts between two frames that count
            change = change * (weights.narrow(-1, 0, steps) * weights.narrow(-1, 1, steps) > 0)
        variation = self.settings["gain"] * self.largest(change)
        return mean + torch.minimum(self.settings["saturation"] * mean, variation)

    def held(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        """For a loss: the same value, with the mean's gradient. Its own would worsen the better frames."""
        mean = weighted_mean(values, weights)
        return mean * torch.where(mean > 0, self(values, weights) / mean, 1.0).detach()
