"""Structural similarity."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.conventions import Convention, convention_of
from torchvqa.metrics.ffmpeg_ssim import BOX_SIDE, ffmpeg_measures
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.libvmaf_ssim import LibvmafSSIM
from torchvqa.metrics.planes import by_plane, mix_planes, sample_counts, size_for_chroma
from torchvqa.stages.ssim import K1, K2, SIGMA, WHOLE, WINDOW_SIZE, SSIMMap


class SSIM(Metric):
    """SSIM = (2μxμy + C₁)(2σxy + C₂) / ((μx² + μy² + C₁)(σx² + σy² + C₂)), averaged over windows and frames.

    Args:
        channels, shave: as in `PSNR`.
        downsample: first average over round(shorter side / 256) pixels each way, as the authors' ssim.m does.
        window_size, sigma, k1, k2: as in `SSIMMap`.
        padding: 'valid' keeps windows inside the frames; 'same' pads with zeros, as in Gaussian splatting.
        convention: 'ffmpeg' gives what FFmpeg's filter does, for all of a `Video`'s planes.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> clips = torch.rand(2, 4, 3, 32, 32)
    >>> SSIM()(clips, clips)
    tensor([1., 1.])
    """

    name, gpu_budget = "ssim", (8, 4)
    citation = "Wang, Bovik, Sheikh and Simoncelli 2004"
    published_agreement = (("live-vqa", 0.5257, 0.5444, "Moorthy and Bovik 2010, Table IV"),)
    is_per_frame = True
    cost = 0.8
    accepts = ("mask",)
    reads_every_pixel = True
    score_range = (-1.0, 1.0)
    size_advice = "use larger frames or a lower window_size"
    convention = Convention()
    is_ffmpegs = False

    def __init__(
        self,
        *,
        channels: str = "auto",
        shave: int = 0,
        downsample: bool = False,
        window_size: int = WINDOW_SIZE,
        sigma: float | None = SIGMA,
        k1: float = K1,
        k2: float = K2,
        padding: str = "valid",
        convention: str = "paper",
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        similarity = SSIMMap(window_size, sigma, k1, k2, padding=padding)
        later = options.unusual(SSIM, shave=shave, downsample=downsample, convention=convention)
        super().__init__(data_range, channels=channels, **similarity.settings, **later)
        self.channels, self.convention = convention_of(channels, shave, downsample)
        self.similarity, self.min_size = similarity, similarity.min_size + 2 * shave
        if options.one_of("convention", convention, ("paper", "ffmpeg")) == "ffmpeg":
            if similarity.settings != SSIMMap().settings:
                raise OptionError(
                    "convention='ffmpeg' has its own window; leave out window_size, sigma, k1, k2 and padding"
                )
            self.is_ffmpegs, self.min_size, self.chunk_frames = True, BOX_SIDE + 2 * shave, 4
        set_pooling(self, pooling, percent)

    def libvmaf_twin(self) -> Metric:
        return LibvmafSSIM()

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        height, width = size_for_chroma(self.min_size - 2 * self.convention.shave, clip, self._channels(clip))
        return height + 2 * self.convention.shave, width + 2 * self.convention.shave

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        channels = self._channels(reference)
        distorted, reference = (self.convention(clip, channels) for clip in (distorted, reference))
        if self.is_ffmpegs:
            return ffmpeg_measures(distorted, reference, channels)
        means = self.similarity.means_of_planes(distorted, reference, self.channels, WHOLE)
        planes = torch.stack([plane.mean(2) for plane in means], dim=-1)
        values = {
            "ssim": mix_planes(planes, sample_counts(distorted.samples(self.channels)[0])),
            "planes": planes,
        }
        return Measures(values, self.similarity.maps_if_wanted(distorted, reference, self.channels))

    def plain_score(self, distorted: Tensor, reference: Tensor) -> Tensor | None:
        is_usual = self.channels == "auto" and self.convention == SSIM.convention and not self.is_ffmpegs
        if type(self) is not SSIM or not is_usual:
            return None
        per_frame = self.similarity.means(distorted, reference, (UNSCALED, UNSCALED), None)[WHOLE].mean(-1)
        return per_frame.mean(1) if distorted.dim() == 5 else per_frame

    def pool(self, values: dict[str, Tensor]) -> Result:
        details = (
            by_plane("ssim", frame_mean(values["planes"], values)) if values["planes"].shape[-1] > 1 else {}
        )
        return Result(frame_mean(values["ssim"], values), values["ssim"], details)

    def _channels(self, clip: Clip) -> str:
        return "ycbcr" if self.is_ffmpegs and self.channels == "auto" and clip.is_video else self.channels
