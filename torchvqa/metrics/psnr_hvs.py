"""PSNR-HVS, in libvmaf's form."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.notes import remark
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import (
    PLANE_WEIGHTS,
    by_plane,
    largest_code,
    mix_planes,
    series_by_plane,
    size_for_chroma,
)
from torchvqa.ops import hvs
from torchvqa.ops.maths import plane_mean

_LEAST_ERROR = 1e-10


class PSNRHVS(Metric):
    """PSNR of the DCT's error, weighted by contrast sensitivity and less what contrast masks; at most 100 dB.

    The errors of Y, Cb and Cr count 0.8, 0.1 and 0.1. The score is the mean over frames.

    Args:
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> images = torch.rand(2, 3, 32, 32)
    >>> PSNRHVS()(images, images)
    tensor([100., 100.])
    """

    name, gpu_budget, citation = "psnr-hvs", (135, 612), "Ponomarenko and others 2007"
    map_scales = (MapScale("visible_error", 0.1, is_squared=True),)
    is_per_frame = True
    score_range = (-math.inf, 100.0)
    min_size = hvs.SIDE

    def __init__(
        self, *, pooling: str | None = None, percent: float | None = None, data_range: DataRange | None = None
    ) -> None:
        super().__init__(data_range)
        set_pooling(self, pooling, percent)

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        return size_for_chroma(hvs.SIDE, clip, "ycbcr")

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        (xs, x_scale), (ys, y_scale) = distorted.samples("ycbcr"), reference.samples("ycbcr")
        peak, is_rounded = largest_code(reference), not any(plane.is_floating_point() for plane in xs + ys)
        if not is_rounded:
            said = "psnr-hvs did not round its DCT as libvmaf does, since the samples are not whole codes"
            distorted.note(remark("not-rounded", said))
        formula, to_codes = (
            hvs.ROUNDED_ERROR if is_rounded else hvs.EXACT_ERROR,
            (peak / x_scale[0], peak / y_scale[0]),
        )
        errors = [
            formula(x.flatten(0, 1), y.flatten(0, 1), k=(*table, *to_codes))
            .squeeze(1)
            .unflatten(0, x.shape[:2])
            / (hvs.SIDE * peak) ** 2
            for x, y, table in zip(xs, ys, hvs.TABLES[: len(xs)], strict=True)
        ]
        return Measures(
            {"planes": torch.stack([plane_mean(each) for each in errors], -1)}, {"visible_error": errors[0]}
        )

    def pool(self, values: dict[str, Tensor]) -> Result:
        per_frame, planes = (
            _decibels(mix_planes(values["planes"], PLANE_WEIGHTS)),
            _decibels(values["planes"]),
        )
        series = series_by_plane("psnr_hvs", planes)
        return Result(per_frame.mean(1), per_frame, by_plane("psnr_hvs", planes.mean(1)) | series)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """100 − PSNR-HVS, with the cap made smooth."""
        return torch.log1p(mix_planes(values["planes"], PLANE_WEIGHTS) / _LEAST_ERROR).mean(1) * (
            10 / math.log(10)
        )

    def libvmaf_series(
        self, scores: list[float], details: Mapping[str, Any], bit_depth: int
    ) -> dict[str, Any]:
        planes = {
            name.removesuffix("_per_frame"): each for name, each in details.items() if "_per_frame" in name
        }
        return planes | {"psnr_hvs": scores}


def _decibels(error: Tensor) -> Tensor:
    return -10 * error.clamp(min=_LEAST_ERROR).log10()
