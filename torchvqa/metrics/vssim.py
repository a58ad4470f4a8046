"""Video SSIM."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scale
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import PLANE_WEIGHTS, by_plane, mix_planes, size_for_chroma
from torchvqa.ops.brightness.definition import brightness_weights
from torchvqa.ops.decimation.definition import halve
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.resampling.definition import resized
from torchvqa.ops.weighting.definition import fit_mask, ratio, weighted_means
from torchvqa.stages.motion import BlockMotion
from torchvqa.stages.pooling import WeightedMean
from torchvqa.stages.ssim import K1, K2, SSIMMap


class VSSIM(Metric):
    """SSIM of Y, Cb and Cr in square windows. Dark windows and fast frames of the reference count less.

    Args:
        fps: by default the video's own, else 25.
        window_size: the uniform window's side.
        plane_weights: of Y, Cb and Cr.
        dark: the mean luma, of 255, up to which a window has no weight, and from which it has all.
        fast: the speeds up to which a frame has all its weight, and from which it has none.
        speed_unit: the unit of those speeds, in pixels a second: 16 a frame at 30 frames.
        pooling, percent: over frames, as in `VMAF`.
        k1, k2, data_range: as in `SSIM`.

    >>> clips = torch.rand(1, 3, 3, 32, 32)
    >>> VSSIM(fps=25)(clips, clips)
    tensor([1.])
    """

    name, gpu_budget = "vssim", (72, 101)
    citation = "Wang, Lu and Bovik 2004"
    is_temporal = True
    accepts = ("mask", "vectors")
    score_range = (-1.0, 1.0)

    def __init__(
        self,
        *,
        fps: float | None = None,
        window_size: int = 8,
        plane_weights: Sequence[float] = PLANE_WEIGHTS,
        dark: Sequence[float] = (40, 50),
        fast: Sequence[float] = (0.8, 1.2),
        speed_unit: float = 480.0,
        k1: float = K1,
        k2: float = K2,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__(
            data_range,
            fps=None if fps is None else options.positive("fps", fps),
            window_size=window_size,
            plane_weights=list(options.weights("plane_weights", plane_weights, 3)),
            dark=options.interval("dark", dark),
            fast=options.interval("fast", fast),
            speed_unit=options.positive("speed_unit", speed_unit),
            k1=k1,
            k2=k2,
        )
        self.similarity = SSIMMap(window_size, None, k1, k2)
        self.motion = BlockMotion()
        self.mean = WeightedMean()
        self.min_size = max(window_size, self.motion.min_size)
        set_pooling(self, pooling, percent)

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        return size_for_chroma(self.min_size, clip, "ycbcr")

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        maps = [ssim.squeeze(2) for ssim in self.similarity.maps(distorted, reference, "ycbcr")]
        by_size = {plane.shape[2:]: self._window_weights(reference, plane) for plane in maps[:2]}
        weights = [by_size[plane.shape[2:]] for plane in maps]
        means = [weighted_means(*pair) for pair in zip(maps, weights, strict=True)]
        planes = ratio(*[torch.stack(of_planes, dim=-1) for of_planes in zip(*means, strict=True)])
        lengths = torch.hypot(*self.motion(reference).to(planes.dtype).unbind(-1))
        speed = plane_mean(lengths) * (
            reference.frame_rate(self.settings["fps"]) / self.settings["speed_unit"]
        )
        values = {"planes": planes, "brightness": means[0][1], "speed": speed}
        return Measures(values, {"ssim": maps[0], "weights": weights[0]})

    def context(self, fps: float) -> Context:
        return Context(1, 1)

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        speed = values["speed"]
        if speed.shape[1] > 1:  # the first frame moves as the second does
            speed = torch.cat([speed.narrow(1, 1, 1), speed.narrow(1, 1, speed.shape[1] - 1)], dim=1)
        return {"settled_speed": speed} | values

    def pool(self, values: dict[str, Tensor]) -> Result:
        speed, (slow, fast) = self.settle(values, True)["settled_speed"], self.settings["fast"]
        weights = values["brightness"] * ((fast - speed) / (fast - slow)).clamp(0, 1)
        if "counted" in values:
            weights = torch.where(weights.sum(1, keepdim=True) > 0, weights, values["counted"])
        planes = self.mean(values["planes"].transpose(1, 2), weights.unsqueeze(1))
        details = by_plane("ssim", planes) | {"frame_weight": weights}
        shares = self.settings["plane_weights"]
        return Result(mix_planes(planes, shares), mix_planes(values["planes"], shares), details)

    def _window_weights(self, reference: Clip, like: Tensor) -> Tensor:
        border, (black, grey) = self.similarity.border, self.settings["dark"]
        size = like.shape[-2] + border, like.shape[-1] + border
        weights = reference.shared(
            ("brightness", size, border, black, grey),
            lambda: brightness_weights(
                *_luma_at(reference, size), self.similarity.taps, black / 255, grey / 255
            ),
        )
        if reference.mask is None:
            return weights
        mask = fit_mask(reference.mask, like, border)
        return torch.where((weights * mask).amax((-2, -1), keepdim=True) > 0, weights * mask, mask)


def _luma_at(clip: Clip, size: tuple[int, int]) -> tuple[Tensor, Scale]:
    """The luma's samples at a plane's size."""
    planes, scale = clip.samples("luma")
    luma = planes[0].squeeze(2)
    if size == (clip.height, clip.width):
        return luma, scale
    if (2 * size[0], 2 * size[1]) == (clip.height, clip.width):
        return halve(luma, scale, False), UNSCALED
    return resized(luma, size, "bilinear", scale), UNSCALED
