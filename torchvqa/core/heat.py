"""Maps as colours, on scales that stay the same from frame to frame."""

import torch
from torch import Tensor

from torchvqa.ops.maths import constant

# From black through purple and orange to pale yellow; lightness rises throughout.
_RAMP = ((0.0, 0.0, 0.02), (0.3, 0.07, 0.45), (0.72, 0.2, 0.35), (0.98, 0.55, 0.05), (1.0, 1.0, 0.7))
_WEIGHTS = ("saliency", "weights", "gradient", "errors")
_FULL_ERROR, _FULL_DISSIMILARITY, _FULL_DISTORTION = 0.15, 0.6, 1.5
_FULL_SCALES = {"banding": 20.0, "flicker": 12.0, "distance": 0.8}


def heat_map(name: str, values: Tensor, is_similarity: bool) -> Tensor:
    """A metric's map (..., h, w) of that name as RGB (..., 3, h, w). Weights are shown against their peak."""
    values = values.detach().float()
    if name in _WEIGHTS:
        heat = values / values.amax((-2, -1), keepdim=True).clamp(min=1e-12)
    elif name == "squared_error":
        heat = values.sqrt() / _FULL_ERROR
    elif name in _FULL_SCALES:
        heat = values / _FULL_SCALES[name]
    else:
        heat = (1 - values) / _FULL_DISSIMILARITY if is_similarity else values / _FULL_DISTORTION
    place = heat.nan_to_num(1.0).clamp(0, 1) * (len(_RAMP) - 1)
    below, ramp = place.long().clamp(max=len(_RAMP) - 2), constant(_RAMP, values)
    return torch.lerp(ramp[below], ramp[below + 1], (place - below).unsqueeze(-1)).movedim(-1, -3)
