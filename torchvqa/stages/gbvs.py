"""Graph-based visual saliency, of stills and of video."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import InputError
from torchvqa.core.tensors import full_precision
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.markov.definition import closeness, total_weights
from torchvqa.ops.maths import unit_range, weighted_sum
from torchvqa.ops.memo import remembered
from torchvqa.ops.resampling.definition import mix_planes, resized
from torchvqa.ops.resampling.tables import filtering
from torchvqa.ops.saliency import gbvs
from torchvqa.stages.base import Stage
from torchvqa.stages.gbvs_features import change_maps, still_maps


class GBVS(Stage):
    """Saliency in 0–1, (N, T, H, W), from intensity, colour and orientation at 1/4, 1/8 and 1/16 size.

    Args:
        video: add flicker and motion. They are uniform on the first frame.
        map_size: the longer side of the graphs.
        spread: σ of a graph's edges, as a share of its mean side.
        exponent: sharpens each activation map before they are summed.
        blur: σ of the final blur, as a share of `map_size`.
        levels: of the pyramid, from a quarter of the size down.
        channel_weights: of intensity, colour, orientation, flicker and motion.
        angles, gabor_frequency, gabor_width, gabor_length, gabor_reach: of the orientation filters: their
            number, radians a pixel, deviations across and along an edge, and radius.
        fade: the cells along each edge of the graph that are faded out.

    >>> display = torch.zeros(1, 3, 64, 64)
    >>> display[:, 0, 16:24, 40:48] = 1
    >>> saliency = GBVS()(display)[0, 0]
    >>> bool(saliency[20, 44] > 0.8 > 0.2 > saliency[44, 20])
    True
    """

    min_size = 8
    # For a stage that an earlier release pickled.
    levels, fade, gabor = 3, 4, gbvs.Gabor(4, 2.0, 2.0, 4.0, 13)
    channel_weights: tuple[float, ...] = (1.0,) * 5

    def __init__(
        self,
        video: bool = False,
        *,
        map_size: int = 32,
        spread: float = 0.15,
        exponent: float = 1.5,
        blur: float = 0.02,
        levels: int = levels,
        channel_weights: Sequence[float] = channel_weights,
        angles: int = gabor.angles,
        gabor_frequency: float = gabor.frequency,
        gabor_width: float = gabor.width,
        gabor_length: float = gabor.length,
        gabor_reach: int = gabor.reach,
        fade: int = fade,
    ) -> None:
        super().__init__()
        self.video = options.flag("video", video)
        self.settings = {
            "video": video,
            "map_size": options.integer("map_size", map_size, 4, 64),
            "spread": options.positive("spread", spread),
            "exponent": options.number("exponent", exponent, 1),
            "blur": options.positive("blur", blur, most=1),
        }
        self.levels, self.fade = options.integer("levels", levels, 1, 8), options.integer("fade", fade, 0)
        self.channel_weights = options.weights("channel_weights", channel_weights, 5)
        filters: dict[str, Any] = {
            "angles": options.integer("angles", angles, 1, 16),
            "gabor_frequency": options.positive("gabor_frequency", gabor_frequency, most=3),
            "gabor_width": options.number("gabor_width", gabor_width, 0.5),
            "gabor_length": options.number("gabor_length", gabor_length, 0.5),
            "gabor_reach": options.integer("gabor_reach", gabor_reach, 1, 64),
        }
        self.gabor = gbvs.Gabor(*filters.values())
        self.settings |= options.unusual(
            GBVS, levels=levels, channel_weights=list(self.channel_weights), fade=fade, **filters
        )

    def forward(self, frames: Frames | Clip, size: tuple[int, int] | None = None) -> Tensor:
        """`size` is the (height, width) of the result, by default the frames'."""
        clip = as_clip(frames)
        if min(clip.height, clip.width) < self.min_size:
            raise InputError(f"GBVS needs frames of at least 8x8, got {clip.width}x{clip.height}")
        size, graph, levels = size or (clip.height, clip.width), self.key[2:], self.levels
        with full_precision(clip.device):
            total = clip.shared(
                ("gbvs still", graph),
                lambda: self._activation(
                    clip, still_maps(clip, levels, self.gabor), self.channel_weights[:3]
                ),
            )
            if self.video:
                total = total + clip.shared(
                    ("gbvs change", graph),
                    lambda: self._activation(clip, change_maps(clip, levels), self.channel_weights[3:]),
                )
            sigma = self.settings["blur"] * self.settings["map_size"]
            blur = (gaussian_taps(2 * math.ceil(3 * sigma) + 1, sigma),)
            total = mix_planes(unit_range(gbvs.fade(total, self.fade), (-2, -1)), filtering, blur, blur)
            return unit_range(resized(total, size), (-2, -1)).unflatten(0, (clip.batch, clip.frames))

    def _activation(self, clip: Clip, channels: list[list[Tensor]], weights: Sequence[float]) -> Tensor:
        """The weighted sum of each map's sharpened equilibrium."""
        scale = self.settings["map_size"] / max(clip.height, clip.width)
        grid = max(1, int(clip.height * scale + 0.5)), max(1, int(clip.width * scale + 0.5))
        small = torch.cat([resized(level, grid) for channel in channels for level in channel], dim=1)
        sharpened = equilibrium(small, self.settings["spread"]) ** self.settings["exponent"]
        parts = sharpened.split([sum([level.shape[1] for level in channel]) for channel in channels], dim=1)
        return weighted_sum([part.sum(1) for part in parts], weights)


def equilibrium(maps: Tensor, spread: float) -> Tensor:
    """The stationary distribution of the chain with weights |Aᵢ − Aⱼ| · closeness, for maps (..., h, w).

    The weights are symmetric, so it is proportional to each node's total weight.
    """
    near = remembered(closeness, *maps.shape[-2:], spread, maps.device, maps.dtype)
    totals = total_weights(unit_range(maps, (-2, -1)).reshape(-1, len(near)), near)
    totals = totals + (totals.sum(1, keepdim=True) == 0)
    return (totals / totals.sum(1, keepdim=True)).view(maps.shape)
