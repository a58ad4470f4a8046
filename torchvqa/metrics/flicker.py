"""Flicker: the change of the signed error along the reference's motion."""

import math
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import later_mean
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_layer
from torchvqa.ops.weighting.definition import masked_mean
from torchvqa.stages.flicker import ErrorChange
from torchvqa.stages.scales import pyramid


class Flicker(Metric):
    """The mean magnitude of `ErrorChange` over a pyramid, in 8-bit code values. Lower is better.

    Coarse changes count at every level and fine ones at the first alone, as people see the coarse ones most.
    The score is the mean over all frames but the video's first, and a single frame scores 0.

    Args:
        levels: of the pyramid.
        tolerance, block_size, search, radius: as in `ErrorChange`.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> still = torch.rand(1, 1, 1, 32, 32).expand(1, 4, 1, 32, 32)
    >>> flips = torch.tensor([1, -1, 1, -1]).view(1, 4, 1, 1, 1) / 255
    >>> Flicker()(still + flips, still).round(decimals=2), Flicker()(still + 1 / 255, still).round(decimals=2)
    (tensor([2.]), tensor([0.]))
    """

    name, gpu_budget = "flicker", (48, 80)
    map_scales = (MapScale("flicker", 12.0),)
    is_temporal = True
    higher_is_better = False
    score_range = (0.0, math.inf)
    accepts = ("mask", "vectors")
    size_advice = "use larger frames, or fewer levels and a lower block_size"

    def __init__(
        self,
        *,
        levels: int = 4,
        tolerance: float = 12.0,
        block_size: int = 8,
        search: str = "hierarchical",
        radius: int | None = None,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        change = ErrorChange(tolerance, block_size, search, radius)
        if change.motion.radius is None:
            raise OptionError(f"search={search!r} is for mc-ssim; pass vectors=, or use another search")
        super().__init__(data_range, levels=options.integer("levels", levels, 1, 8), **change.settings)
        self.change, self.levels = change, levels
        self.min_size = max(change.min_size, 2 ** (levels - 1))
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        sizes = [level.abs() for level in pyramid(self.change(distorted, reference), self.levels)]
        levels = torch.stack([masked_mean(size, distorted.mask) for size in sizes], -1)
        return Measures({"levels": levels}, {"flicker": sizes[0]})

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        return values if scores_first else values | {"follows_a_frame": torch.ones_like(values["levels"])}

    def pool(self, values: dict[str, Tensor]) -> Result:
        levels = values["levels"]
        means = later_mean(levels if "follows_a_frame" in values else levels[:, 1:], values, 0.0)
        return Result(means.mean(-1), levels.mean(-1), by_layer("level", means))
