"""Gradient magnitude similarity deviation."""

from typing import Any

import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.formulas import Several, square
from torchvqa.core.clip import Clip
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.ops.decimation.definition import halve
from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.stencil.definition import declared, total

_STABILISER = 9 * 170 / 255**2  # for Prewitt's sums, which are three times the gradient


def _dissimilarity(p: Several, k: Several) -> Several:
    """1 − GMS, and its square."""
    x, y = (
        square(total([row[2] - row[0] for row in rows])) + square(total(rows[2]) - total(rows[0]))
        for rows in p
    )
    apart = square(safe_sqrt(x) - safe_sqrt(y)) / (x + y + _STABILISER)
    return apart, square(apart)


_DISSIMILARITY = declared("gmsd", (1, 1), _dissimilarity, size=(3, 3), edge="zeros")


class GMSD(Metric):
    """The standard deviation of the similarity of the luma's gradients, at half size. Lower is better.

    Args:
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> import torch
    >>> images = torch.rand(2, 3, 32, 32)
    >>> GMSD()(images, images)
    tensor([0., 0.])
    """

    name, gpu_budget, citation = "gmsd", (14, 7), "Xue, Zhang, Mou and Bovik 2014"
    map_scales = (MapScale("dissimilarity", 0.5),)
    is_per_frame = True
    higher_is_better = False
    cost = 0.4
    score_range = (0.0, 0.5)
    min_size = 5  # on fewer samples, all gradients can be alike

    def __init__(
        self, *, pooling: str | None = None, percent: float | None = None, data_range: DataRange | None = None
    ) -> None:
        super().__init__(data_range)
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        pair = _halved(distorted), _halved(reference)
        mean, of_squares = _DISSIMILARITY.means(*pair).view(distorted.batch, -1, 2).unbind(2)
        values = {"gmsd": safe_sqrt((of_squares - mean * mean).clamp(min=0))}
        if not distorted.wants_maps:
            return Measures(values)
        return Measures(values, {"dissimilarity": _DISSIMILARITY(*pair)[:, 0].unflatten(0, mean.shape)})

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(values["gmsd"].mean(1), values["gmsd"])


def _halved(clip: Clip) -> Tensor:
    (luma,), scale = clip.samples("luma")
    padding = (0, clip.width % 2, 0, clip.height % 2)
    return halve(F.pad(luma, padding) if any(padding) else luma, scale, False).flatten(0, 1)
