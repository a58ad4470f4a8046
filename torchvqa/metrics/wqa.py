"""The wavelet quality assessment WQA."""

from typing import Any

from torchvqa.core import options
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.graph import MetricGraph
from torchvqa.stages.pooling import Mean, Minkowski
from torchvqa.stages.wqa import WQAMap


class WQA(MetricGraph):
    """The root mean square of the visible error VE in each frame, then the mean over frames. Lower is better.

    Args:
        viewing_distance: in picture heights (default 4).
        pixels_per_degree: in place of the distance; give it for training crops.
        exponent: of the Minkowski pooling in space.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.
        constants: the other arguments of `WQAMap`.

    >>> import torch
    >>> stills = torch.rand(2, 3, 64, 64)
    >>> WQA(viewing_distance=6)(stills, stills)
    tensor([0., 0.])
    """

    name, gpu_budget = "wqa", (38, 27)
    citation = "Ninassi, Le Meur, Le Callet and Barba 2008"
    is_per_frame = True

    def __init__(
        self,
        *,
        viewing_distance: float | None = None,
        pixels_per_degree: float | None = None,
        exponent: float = 2.0,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
        **constants: Any,
    ) -> None:
        (of_map,) = options.share_out(constants, type(self), WQAMap)
        errors, spatial = WQAMap(viewing_distance, pixels_per_degree, **of_map), Minkowski(exponent)
        super().__init__(errors, spatial=spatial, temporal=Mean(), data_range=data_range)
        self._settle(errors.settings | spatial.settings)
        set_pooling(self, pooling, percent)
