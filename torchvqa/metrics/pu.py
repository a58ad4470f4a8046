"""Metrics for HDR: on luminance in the perceptually uniform units PU21."""

import copy
from typing import Any

from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.core.video import Video
from torchvqa.metrics.ms_ssim import MSSSIM
from torchvqa.metrics.psnr import PSNR
from torchvqa.metrics.ssim import SSIM
from torchvqa.stages.light import PU21

_TAKEN_OVER = ["higher_is_better", "score_range", "min_size", "size_advice", "accepts", "map_scales"]
_TAKEN_OVER += [
    "is_per_frame",
    "is_temporal",
    "is_differentiable",
    "fills_memory",
    "frame_pooling",
    "remembers_all",
]


class PUMetric(Metric):
    """frames → `PU21` → a metric, which sees the result as grey frames. It streams and trains as that does.

    Args:
        metric: any that compares frames with a reference: a built-in one, or a `MetricGraph`.
        encoding: a `PU21` with your own settings.
        data_range: as in `PSNR`.

    >>> from torchvqa import MCSSIM
    >>> PUMetric(MCSSIM(), PU21(transfer="pq")).name
    'pu-mc-ssim'
    """

    is_for_hdr, citation = True, "Mantiuk and Azimi 2021"

    def __init__(
        self, metric: Metric, encoding: PU21 | None = None, *, data_range: DataRange | None = None
    ) -> None:
        compares_frames = isinstance(metric, Metric) and metric.needs_reference
        if not compares_frames or metric.stream_data or metric.reads_reference_stream:
            raise OptionError(
                f"PUMetric takes a metric that compares frames with a reference, as SSIM(); got {metric!r}"
            )
        if metric.data_range is not None or metric.settings.get("channels", "auto") not in ("auto", "luma"):
            raise OptionError(
                "PU21 gives luminance in a range of its own, so the metric takes no channels or data_range"
            )
        encoding = encoding or PU21()
        inner = {name: value for name, value in metric.settings.items() if name != "channels"}
        super().__init__(data_range, **encoding.settings | inner)
        self.encoding, self.metric, self.name = encoding, metric, f"pu-{metric.name}"
        for name in _TAKEN_OVER:
            setattr(self, name, getattr(metric, name))

    def for_training(self) -> Metric:
        if (trained := self.metric.for_training()) is self.metric:
            return self
        twin = copy.deepcopy(self)
        twin.metric = trained
        return twin

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        return self.metric.measure(
            self._encoded(distorted, reference), self._encoded(reference, distorted), state
        )

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        if self.is_per_frame:
            return Measures({})
        return self.metric.follow(
            self._encoded(distorted, reference), self._encoded(reference, distorted), state
        )

    def context(self, fps: float) -> Context:
        return self.metric.context(fps)

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        return self.metric.settle(values, scores_first)

    def pool(self, values: dict[str, Tensor]) -> Result:
        return self.metric.pool(values)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        return self.metric.pool_loss(values)

    def _encoded(self, clip: Clip, other: Clip) -> Clip:
        display = self.encoding.display(clip, other)
        return clip.derived(
            ("pu21", *display),
            lambda: Video(self.encoding.shown(clip, display).squeeze(2), full_range=True, fps=clip.fps),
        )


class _OfOneMetric(PUMetric):
    inner: type[Metric]

    def __init__(self, *, data_range: DataRange | None = None, **settings: Any) -> None:
        of_light, of_metric = options.share_out(settings, type(self), PU21, self.inner)
        super().__init__(self.inner(**of_metric), PU21(**of_light), data_range=data_range)


class PUPSNR(_OfOneMetric):
    """`PSNR` of `PU21` luminance, with 256 as the peak. It takes the arguments of both."""

    name, inner, gpu_budget = "pu-psnr", PSNR, (24, 71)


class PUSSIM(_OfOneMetric):
    """`SSIM` of `PU21` luminance, with a range of 256. It takes the arguments of both."""

    name, inner, gpu_budget = "pu-ssim", SSIM, (18, 71)


class PUMSSSIM(_OfOneMetric):
    """`MSSSIM` of `PU21` luminance, with a range of 256. It takes the arguments of both."""

    name, inner, gpu_budget = "pu-ms-ssim", MSSSIM, (48, 87)
