"""Flicker: the change of the signed error along the reference's motion."""

import math
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import later_mean
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_layer
from torchvqa.ops.weighting.definition import masked_mean
from torchvqa.stages.flicker import ADAPTATION, ErrorChange, SeenChange
from torchvqa.stages.scales import pyramid

_LEVELS = 4
_REMEMBERED = 12 * ADAPTATION  # seconds, after which a change has faded to 6e-6


class Flicker(Metric):
    """The mean magnitude of `ErrorChange` over a pyramid, in 8-bit code values. Lower is better.

    Coarse changes count at every level and fine ones at the first alone, as people see the coarse ones most.
    The score is the mean over all frames but the video's first, and a single frame scores 0.

    Args:
        weighting: 'eye' weighs the change by human sensitivity over time and scale, in place of the pyramid.
        fps, pixels_per_degree: for 'eye'. By default the video's own rate, else 25; and 60.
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
        weighting: str = "pyramid",
        fps: float | None = None,
        pixels_per_degree: float | None = None,
        levels: int = _LEVELS,
        tolerance: float = 12.0,
        block_size: int = 8,
        search: str = "hierarchical",
        radius: int | None = None,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        of_change: dict[str, Any] = {
            "tolerance": tolerance,
            "block_size": block_size,
            "search": search,
            "radius": radius,
        }
        if options.one_of("weighting", weighting, ("pyramid", "eye")) == "eye":
            if levels != _LEVELS:
                raise OptionError("weighting='eye' has no levels; its scales follow pixels_per_degree")
            change: ErrorChange = SeenChange(fps, pixels_per_degree, **of_change)
            super().__init__(data_range, **change.settings)
            self.levels, self.remembers_all = 1, True
            self.cost, self.map_scales = 6.0, (MapScale("flicker", 4.0),)
        else:
            if fps is not None or pixels_per_degree is not None:
                raise OptionError("fps and pixels_per_degree are for weighting='eye'")
            change, count = ErrorChange(**of_change), options.integer("levels", levels, 1, 8)
            super().__init__(data_range, levels=count, **change.settings)
            self.levels = count
        if change.motion.radius is None:
            raise OptionError(f"search={search!r} is for mc-ssim; pass vectors=, or use another search")
        self.change, self.min_size = change, max(change.min_size, 2 ** (self.levels - 1))
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        if isinstance(self.change, SeenChange):
            change = self.change.seen(distorted, reference, state)
        else:
            change = self.change(distorted, reference)
        sizes = [level.abs() for level in pyramid(change, self.levels)]
        levels = torch.stack([masked_mean(size, distorted.mask) for size in sizes], -1)
        return Measures({"levels": levels}, {"flicker": sizes[0]})

    def context(self, fps: float) -> Context:
        if isinstance(self.change, SeenChange):
            return Context(math.ceil(_REMEMBERED * (self.change.fps or fps)) + 1)
        return Context()

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        return values if scores_first else values | {"follows_a_frame": torch.ones_like(values["levels"])}

    def pool(self, values: dict[str, Tensor]) -> Result:
        levels = values["levels"]
        means = later_mean(levels if "follows_a_frame" in values else levels[:, 1:], values, 0.0)
        return Result(means.mean(-1), levels.mean(-1), {} if self.remembers_all else by_layer("level", means))
