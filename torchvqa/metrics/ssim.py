"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli 2004)."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import CHANNELS, Clip
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_plane, mix_planes, sample_counts, size_for_chroma
from torchvqa.stages.ssim import K1, K2, SIGMA, WHOLE, WINDOW_SIZE, SSIMMap


class SSIM(Metric):
    """SSIM = (2μxμy + C₁)(2σxy + C₂) / ((μx² + μy² + C₁)(σx² + σy² + C₂)), averaged over windows and frames.

    Frames are not downsampled, and windows stay inside them.

    Args:
        channels: 'luma', 'rgb' or 'ycbcr'. 'auto' is RGB on an RGB tensor and luma on a `Video`.
        window_size, sigma, k1, k2: as in `SSIMMap`.
        pooling, percent: over frames, as in `VMAF`.
        data_range: the span of a tensor that is not uint8 (default 1).

    >>> clips = torch.rand(2, 4, 3, 32, 32)
    >>> SSIM()(clips, clips)
    tensor([1., 1.])
    """

    name = "ssim"
    is_per_frame = True
    accepts = ("mask",)
    reads_every_pixel = True
    score_range = (-1.0, 1.0)
    size_advice = "use larger frames or a lower window_size"

    def __init__(
        self,
        *,
        channels: str = "auto",
        window_size: int = WINDOW_SIZE,
        sigma: float | None = SIGMA,
        k1: float = K1,
        k2: float = K2,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: float | None = None,
    ) -> None:
        similarity = SSIMMap(window_size, sigma, k1, k2)
        super().__init__(data_range, channels=channels, **similarity.settings)
        self.channels = options.one_of("channels", channels, CHANNELS)
        self.similarity, self.min_size = similarity, similarity.min_size
        set_pooling(self, pooling, percent)

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        return size_for_chroma(self.min_size, clip, self.channels)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        means = self.similarity.means_of_planes(distorted, reference, self.channels, WHOLE)
        planes = torch.stack([each.mean(2) for each in means], dim=-1)
        values = {
            "ssim": mix_planes(planes, sample_counts(distorted.samples(self.channels)[0])),
            "planes": planes,
        }
        return Measures(values, self.similarity.maps_if_wanted(distorted, reference, self.channels))

    def pool(self, values: dict[str, Tensor]) -> Result:
        details = (
            by_plane("ssim", frame_mean(values["planes"], values)) if values["planes"].shape[-1] > 1 else {}
        )
        return Result(frame_mean(values["ssim"], values), values["ssim"], details)
