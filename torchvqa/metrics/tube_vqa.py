"""Video quality from fixation tubes."""

from typing import Any

from torch import Tensor

from torchvqa.core import options
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.result import Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.graph import MetricGraph
from torchvqa.stages.pooling import LongTerm, Minkowski
from torchvqa.stages.tubes import Tubes
from torchvqa.stages.wqa import WQAMap


class TubeVQA(MetricGraph):
    """The distortion D: VE maps → tubes along the motion → Minkowski in space → long-term pooling.

    Lower is better. The details `vqa1` and `vqa2` are the paper's variants without tubes: the mean, and the
    long-term pooling, of `per_frame_before_tubes`.

    Args:
        fps: by default the video's own, else 25.
        pooling, frame_percent: over frames, as `pooling` and `percent` in `VMAF`.
        viewing_distance, pixels_per_degree, exponent, data_range: as in `WQA`.
        constants: the other arguments of `WQAMap`, `Tubes` and `LongTerm`.

    >>> import torch
    >>> clips = torch.rand(1, 12, 1, 64, 64)
    >>> TubeVQA(fps=25)(clips, clips)
    tensor([0.])
    """

    name, gpu_budget = "tube-vqa", (119, 86)
    citation = "Ninassi, Le Meur, Le Callet and Barba 2009"
    corrected_in = "0.3.0"
    is_temporal = True
    cost = 5.0

    def __init__(
        self,
        *,
        fps: float | None = None,
        viewing_distance: float | None = None,
        pixels_per_degree: float | None = None,
        exponent: float = 2.0,
        pooling: str | None = None,
        frame_percent: float | None = None,
        data_range: DataRange | None = None,
        **constants: Any,
    ) -> None:
        of_map, of_tubes, of_pooling = options.share_out(constants, type(self), WQAMap, Tubes, LongTerm)
        errors, tubes = WQAMap(viewing_distance, pixels_per_degree, **of_map), Tubes(fps=fps, **of_tubes)
        spatial, temporal = Minkowski(exponent), LongTerm(**of_pooling)
        super().__init__(errors, tubes=tubes, spatial=spatial, temporal=temporal, data_range=data_range)
        self._settle(errors.settings | tubes.settings | spatial.settings | temporal.settings)
        set_pooling(self, pooling, frame_percent, "frame_percent")

    def pool(self, values: dict[str, Tensor]) -> Result:
        result, before = super().pool(values), values["before_tubes"]
        result.details |= {
            "vqa1": frame_mean(before, values),
            "vqa2": self.temporal(before, values.get("counted")),
        }
        return result
