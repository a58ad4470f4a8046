"""SSIMULACRA 2.1."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.ops import spaces
from torchvqa.ops.decimation.definition import halve
from torchvqa.ops.maths import constant, plane_mean, safe_power
from torchvqa.ops.resampling.definition import sum_of_levels
from torchvqa.ops.ssimulacra import ERRORS, LINEAR_AND_Y, WEIGHTS, XYB
from torchvqa.stages.colours import on_screen

_CURVES = {"srgb": spaces.SRGB, "bt1886": spaces.BT1886}
_MOST_SCALES, _LEAST_SIDE = 6, 8
_NEGLIGIBLE = 1e-3  # planes with no higher weight are left out: X and B at full size, which cost the most


class SSIMULACRA2(Metric):
    """Structure, ringing and blur in the colour space XYB at six scales, for each frame; then the mean.

    100 is identical, 90 visually lossless, 70 high, 50 medium and 30 low quality. It can be negative.

    Args:
        transfer: the curve from signal to light: 'srgb', or 'bt1886' for a power of 2.4.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> images = torch.rand(2, 3, 32, 32)
    >>> SSIMULACRA2()(images, images)
    tensor([100., 100.])
    """

    name, gpu_budget, citation = "ssimulacra2", (129, 187), "Sneyers 2023"
    map_scales = (MapScale("error", 12.0),)
    is_per_frame = True
    cost, chunk_frames = 6.0, 1
    score_range = (-math.inf, 100.0)
    min_size = _LEAST_SIDE

    def __init__(
        self,
        *,
        transfer: str = "srgb",
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__(data_range, transfer=options.one_of("transfer", transfer, _CURVES))
        self.transfer = transfer
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        xs, ys = (
            clip.shared(("xyb", self.transfer), partial(self._scales, clip))
            for clip in (distorted, reference)
        )
        weights: list[tuple[float, ...]] = []
        means, maps = [], []
        for scale, (x, y) in enumerate(zip(xs, ys, strict=True)):
            rows = _weights(scale, len(xs))
            weights += rows.values()
            if not distorted.wants_maps:
                means += [ERRORS.means(x[channel], y[channel]) for channel in rows]
                continue
            errors = torch.stack([ERRORS(x[channel], y[channel]) for channel in rows], 1)
            means += plane_mean(errors).unbind(1)
            maps.append(
                (errors[:, :, :3] * constant([*rows.values()], errors).view(-1, 2, 3, 1, 1).sum(1)).sum(
                    (1, 2)
                )
            )
        plain, fourth = torch.stack(means, 1).split(3, 2)
        norms = torch.cat([plain, safe_power(fourth, 0.25)], 2)
        error = (norms * constant(weights, norms)).sum((1, 2)).view(distorted.batch, -1)
        return Measures(
            {"error": error}, {"error": sum_of_levels(maps).unflatten(0, error.shape)} if maps else {}
        )

    def pool(self, values: dict[str, Tensor]) -> Result:
        error = values["error"] * 0.9562382616834844
        error = error * spaces.series(error, (2.326765642916932, -0.020884521182843837, 6.248496625763138e-5))
        per_frame = 100 - 10 * safe_power(error, 0.6276336467831387)
        return Result(per_frame.mean(1), per_frame)

    def _scales(self, clip: Clip) -> list[dict[int, Tensor]]:
        """For each, those of X, Y and B that count, by their numbers."""
        linear, y = on_screen(clip, LINEAR_AND_Y, spaces.Screen(shape=_CURVES[self.transfer])).split(3, 1)
        levels = [linear]
        while len(levels) < _MOST_SCALES and min(linear.shape[2:]) >= _LEAST_SIDE:
            for dim in (2, 3):
                if linear.shape[dim] % 2:
                    linear = torch.cat([linear, linear.narrow(dim, -1, 1)], dim)
            levels.append(linear := halve(linear, UNSCALED, False))
        needs_y_alone = [*_weights(0, len(levels))] == [1]
        return [
            {1: y} if needs_y_alone and not scale else dict(enumerate(XYB(level).split(1, 1)))
            for scale, level in enumerate(levels)
        ]


def _weights(scale: int, scales: int) -> dict[int, tuple[float, ...]]:
    """By channel. With fewer than six scales, the original still takes its weights one after another."""
    rows = {channel: WEIGHTS[channel * scales + scale] for channel in range(3)}
    return {channel: row for channel, row in rows.items() if channel == 1 or max(row) > _NEGLIGIBLE}
