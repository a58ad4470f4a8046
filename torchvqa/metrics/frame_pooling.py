"""The `pooling` option: another way from a metric's values for each frame to its score."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.stages.base import Stage
from torchvqa.stages.pooling import HarmonicMean, Mean, Percentile

POOLINGS = ("mean", "harmonic", "min", "max", "percentile")
_WORST_PERCENT = 5


@dataclass(frozen=True)
class FramePooling:
    """No module, so that a metric from an earlier release has none without being asked."""

    stage: Stage

    def __call__(self, per_frame: Tensor, counted: Tensor | None, /) -> Tensor:
        if counted is None or not isinstance(self.stage, Percentile):
            return self.stage(per_frame, counted)
        present = torch.where(counted > 0, per_frame, torch.nan).nanquantile(self.stage.percent / 100, 1)
        return torch.where(counted.any(1), present, per_frame.mean(1)) + 0 * per_frame.sum(1)  # NaN spreads


def pooling_stage(
    pooling: str, percent: float | None, higher_is_better: bool, percent_name: str = "percent"
) -> Stage:
    """The default percentile lies at the worse end. As in libvmaf, the harmonic mean adds one."""
    if options.one_of("pooling", pooling, POOLINGS) != "percentile":
        if percent is not None:
            raise OptionError(f"{percent_name} is for pooling='percentile'")
        return {"mean": Mean(), "harmonic": HarmonicMean(1), "min": Percentile(0), "max": Percentile(100)}[
            pooling
        ]
    worst = _WORST_PERCENT if higher_is_better else 100 - _WORST_PERCENT
    return Percentile(worst if percent is None else options.number(percent_name, percent, 0, 100))


def set_pooling(
    metric: Metric, pooling: str | None, percent: float | None, percent_name: str = "percent"
) -> None:
    """With no `pooling` the metric keeps its own, and the settings by which stored results know it."""
    stage = pooling_stage(
        "mean" if pooling is None else pooling, percent, metric.higher_is_better, percent_name
    )
    if pooling is not None:
        metric.frame_pooling = FramePooling(stage)
        metric.settings |= {"pooling": pooling} | (
            {percent_name: stage.settings["percent"]} if pooling == "percentile" else {}
        )
