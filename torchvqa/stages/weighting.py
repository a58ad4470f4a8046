"""One face for every source of weights: a stage, a function, a fixed map, or a map passed with the call."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.given import as_map
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.resampling.definition import mix_planes
from torchvqa.ops.resampling.tables import gathering, table
from torchvqa.ops.weighting.definition import fit_weights, ratio, weighted_means
from torchvqa.stages.base import Stage

Weights = Callable[..., Tensor] | Tensor


class Weighting(nn.Module):
    """Gives weights (N, T, h, w) for a clip.

    A stage that looks ahead has a method `stream(clip, state)`. It gives the weights of the frames that it
    has finished since the last call, or None, and all the rest with the last chunk.
    """

    def __init__(self, source: Weights) -> None:
        super().__init__()
        if isinstance(source, type) or not (callable(source) or isinstance(source, Tensor)):
            raise OptionError(f"weights must be a stage, a function or a tensor, got {source!r}")
        if isinstance(source, Tensor) and (source.dim() < 2 or source.shape[:-2].numel() != 1):
            raise OptionError(
                f"a fixed map must be (h, w), got {tuple(source.shape)}; "
                "pass one for each frame with the call, as saliency= or mask="
            )
        self.source = source

    def forward(self, clip: Clip, state: dict[str, Any]) -> Tensor | None:
        if "saliency" in clip.given:
            return clip.given["saliency"]
        like = clip.samples("luma")[0][0]
        if isinstance(self.source, Tensor):
            return as_map(self.source, "the weights", like)
        # An optimiser would move the weights away from its errors.
        with torch.set_grad_enabled(torch.is_grad_enabled() and not clip.for_loss):
            if hasattr(self.source, "stream"):
                return self.source.stream(clip, state)
            weights = self.source(clip if isinstance(self.source, Stage) else clip.planes("auto")[0])
        return as_map(weights.detach() if clip.for_loss else weights, "the weights", like)


def mean_under(maps: Tensor, weights: Tensor, border: int) -> Tensor:
    """The weighted mean of maps (N, T, h, w) that lost a `border`, under weights that cover the frame."""
    (height, width), (few, narrow) = maps.shape[-2:], weights.shape[-2:]
    if maps.requires_grad or 2 * few > height or 2 * narrow > width:
        return ratio(*weighted_means(maps, fit_weights(weights, maps, border)))
    # Each weight takes what it would be spread over, so that nothing else has the maps' size.
    sums = mix_planes(maps, gathering, (few, border, False), (narrow, border, False))
    down, across = (
        table(maps, gathering, *sides, border, False)[1].sum(1) for sides in ((height, few), (width, narrow))
    )
    areas = torch.outer(down, across)
    return ratio(
        plane_mean(sums * weights), plane_mean(areas * weights), plane_mean(sums) / plane_mean(areas)
    )
