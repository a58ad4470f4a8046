"""Maps as colours, on scales that stay the same from frame to frame."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.maths import constant

# From black through purple and orange to pale yellow; lightness rises throughout.
_RAMP = ((0.0, 0.0, 0.02), (0.3, 0.07, 0.45), (0.72, 0.2, 0.35), (0.98, 0.55, 0.05), (1.0, 1.0, 0.7))


class MapScale(NamedTuple):
    """How the map of that `name` is shown: black at `best`, and brightest at `best + span`.

    With no `span` it holds weights, and is shown against its own peak. A squared map is shown by its root.
    """

    name: str
    span: float | None
    best: float = 0.0
    is_squared: bool = False
    in_report: bool = True

    @staticmethod
    def usual(name: str, is_similarity: bool, in_report: bool = True) -> "MapScale":
        """For a similarity that is 1 at best, or a distortion that is 0."""
        return MapScale(name, *((-0.6, 1.0) if is_similarity else (1.5, 0.0)), in_report=in_report)

    def colours(self, values: Tensor) -> Tensor:
        """The map (..., h, w) as RGB (..., 3, h, w)."""
        values = values.detach().float().sqrt() if self.is_squared else values.detach().float()
        heat = (values - self.best) / (self.span or values.amax((-2, -1), keepdim=True).clamp(min=1e-12))
        place = heat.nan_to_num(1.0).clamp(0, 1) * (len(_RAMP) - 1)
        below, ramp = place.long().clamp(max=len(_RAMP) - 2), constant(_RAMP, values)
        return torch.lerp(ramp[below], ramp[below + 1], (place - below).unsqueeze(-1)).movedim(-1, -3)


SALIENCY = MapScale("saliency", None)
SQUARED_ERROR = MapScale("squared_error", 0.15, is_squared=True, in_report=False)  # the report has its own


def shown_size(height: int, width: int, longest: int) -> tuple[int, int]:
    """For a picture of such frames."""
    scale = min(1, longest / max(height, width))
    return max(round(height * scale), 1), max(round(width * scale), 1)
