"""Peak signal-to-noise ratio."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import Scales, scaled_pair
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.heat import SQUARED_ERROR
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.conventions import Convention, convention_of
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_plane, mix_planes, sample_counts, series_by_plane
from torchvqa.ops.squared_error.definition import squared_error
from torchvqa.ops.weighting.definition import masked_mean
from torchvqa.stages.ssim import channel_mean


class PSNR(Metric):
    """PSNR = −10 log₁₀(MSE / peak²) of each frame in dB, capped, then the mean over frames.

    Args:
        channels: 'luma', 'rgb' or 'ycbcr'. 'auto' is RGB on an RGB tensor and luma on a `Video`.
            'studio-luma' is luma from 16 to 235, as from MATLAB's `rgb2ycbcr`.
        shave: the pixels to leave out at each edge.
        plane_weights: of the PSNRs of Y, Cb and Cr, as (6, 1, 1); their weighted mean is then the score.
        cap: the highest score of a frame, which keeps identical frames finite.
        pooling, percent: over frames, as in `VMAF`.
        data_range: of a tensor that is not uint8: the value of white (default 1), or (black, white).

    >>> PSNR()(torch.full((1, 3, 8, 8), 0.6), torch.full((1, 3, 8, 8), 0.5))
    tensor([20.0000])
    """

    name, gpu_budget = "psnr", (33, 4)
    map_scales = (SQUARED_ERROR,)
    table_details = ("psnr_y", "psnr_cb", "psnr_cr")
    published_agreement = (("live-vqa", 0.3684, 0.4035, "Moorthy and Bovik 2010, Table IV"),)
    is_per_frame = True
    cost, chunk_frames = 0.2, 4
    accepts = ("mask",)
    reads_every_pixel = True
    score_range = (0.0, 100.0)
    size_advice = "use larger frames or a lower shave"
    convention = Convention()
    plane_weights: list[float] | None = None

    def __init__(
        self,
        *,
        channels: str = "auto",
        shave: int = 0,
        plane_weights: Sequence[float] | None = None,
        cap: float = 100.0,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        weights = None if plane_weights is None else list(options.weights("plane_weights", plane_weights, 3))
        later = options.unusual(PSNR, shave=shave, plane_weights=weights)
        super().__init__(data_range, channels=channels, cap=cap, **later)
        self.channels, self.convention = convention_of(channels, shave)
        if weights and channels not in ("auto", "ycbcr"):
            raise OptionError("plane_weights are for Y, Cb and Cr; leave channels out")
        self.channels, self.plane_weights = "ycbcr" if weights else self.channels, weights
        self.min_size = 2 * shave + 1
        self.score_range = (0.0, options.positive("cap", cap, most=300))
        self.least_error = 10 ** (-cap / 10)
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        distorted, reference = (self.convention(clip, self.channels) for clip in (distorted, reference))
        scored = distorted.resolve(self.channels)
        with_chroma = scored == "ycbcr" or (scored == "luma" and distorted.is_video)
        (x, x_scale), (y, y_scale) = (
            clip.samples("ycbcr" if with_chroma else self.channels) for clip in (distorted, reference)
        )
        pairs = zip(x, y, strict=True)
        errors = torch.stack(
            [_mean_error(*pair, (x_scale, y_scale), distorted.mask) for pair in pairs], -1
        ).mean(2)
        values = {"mse": errors.select(-1, 0)}
        if errors.shape[-1] > 1:
            values |= {"planes": errors, "all": mix_planes(errors, sample_counts(x))}
            values["mse"] = values["all" if scored == "ycbcr" else "mse"]
        if not distorted.wants_maps:
            return Measures(values)
        error = distorted.planes(self.channels)[0] - reference.planes(self.channels)[0]
        return Measures(values, {"squared_error": channel_mean(error.square())})

    def pool(self, values: dict[str, Tensor]) -> Result:
        per_frame, mean_error = self._decibels(values["mse"]), frame_mean(values["mse"], values)
        details = {"mse": mean_error, "psnr_of_mean_mse": self._decibels(mean_error)}
        if "planes" in values:
            planes = self._decibels(values["planes"])
            per_frame = mix_planes(planes, self.plane_weights) if self.plane_weights else per_frame
            details |= by_plane("psnr", frame_mean(planes, values))
            details |= series_by_plane("psnr", planes)
            details |= by_plane("psnr_of_mean_mse", self._decibels(frame_mean(values["planes"], values)))
            details["psnr_of_mean_mse_all"] = self._decibels(frame_mean(values["all"], values))
        return Result(frame_mean(per_frame, values), per_frame, details)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """cap − PSNR, with the cap made smooth."""
        by_planes = self.plane_weights and "planes" in values
        logs = torch.log1p(values["planes" if by_planes else "mse"] / self.least_error)
        logs = mix_planes(logs, self.plane_weights or ()) if by_planes else logs
        return (10 / math.log(10)) * frame_mean(logs, values)

    def libvmaf_twin(self) -> Metric:
        return _LibvmafPSNR(channels="luma", cap=300)

    def _decibels(self, error: Tensor) -> Tensor:
        return -10 * torch.log10(error.clamp(min=self.least_error))


class _LibvmafPSNR(PSNR):
    name = "psnr_y"

    def libvmaf_series(
        self, scores: list[float], details: Mapping[str, Any], bit_depth: int
    ) -> dict[str, Any]:
        planes = {
            name: details[key] for name in self.table_details if (key := f"{name}_per_frame") in details
        }
        cap = 6 * bit_depth + 12
        return {
            name: [min(score, cap) for score in series]
            for name, series in (planes or {self.name: scores}).items()
        }


def _mean_error(x: Tensor, y: Tensor, scales: Scales, mask: Tensor | None) -> Tensor:
    if mask is None:
        return squared_error(x, y, *scales)
    x, y = scaled_pair(x, y, scales)
    return masked_mean((x - y).square(), mask)
