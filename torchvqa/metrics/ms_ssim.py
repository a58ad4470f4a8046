"""Multi-scale structural similarity."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scales
from torchvqa.core import options
from torchvqa.core.clip import CHANNELS, Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.libvmaf_ssim import LibvmafMSSSIM
from torchvqa.metrics.planes import mix_planes, sample_counts, size_for_chroma
from torchvqa.ops.decimation.definition import halve
from torchvqa.ops.maths import constant, safe_power, soft_floor
from torchvqa.stages.scales import SCALE_WEIGHTS
from torchvqa.stages.ssim import K1, K2, SIGMA, STRUCTURE, WHOLE, WINDOW_SIZE, SSIMMap


class MSSSIM(Metric):
    """MS-SSIM = SSIM_M^w_M · Π_{j<M} cs_j^w_j for each channel, averaged over channels and frames.

    cs_j is the mean contrast-structure factor at scale j. Frames must be 161 pixels or more at five scales.

    Args:
        scales: how many of the paper's five to use; fewer weights are rescaled to sum to one.
        weights: one exponent for each scale, in place of `scales` and the paper's.
        pooling, percent: over frames, as in `VMAF`.
        channels, window_size, sigma, k1, k2, data_range: as in `SSIM`.

    >>> crops = torch.rand(2, 3, 64, 64)
    >>> MSSSIM(scales=3)(crops, crops)
    tensor([1., 1.])
    """

    name, gpu_budget = "ms-ssim", (38, 14)
    citation = "Wang, Simoncelli and Bovik 2003"
    is_per_frame = True
    cost = 0.4
    accepts = ("mask",)
    reads_every_pixel = True
    score_range = (0.0, 1.0)
    size_advice = "use fewer scales: each one less halves the size needed"

    def __init__(
        self,
        *,
        scales: int | None = None,
        weights: Sequence[float] | None = None,
        channels: str = "auto",
        window_size: int = WINDOW_SIZE,
        sigma: float | None = SIGMA,
        k1: float = K1,
        k2: float = K2,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        exponents = _exponents(scales, weights)
        similarity = SSIMMap(window_size, sigma, k1, k2)
        settings = {"scales": len(exponents), "weights": list(exponents), "channels": channels}
        super().__init__(data_range, **settings, **similarity.settings)
        self.channels = options.one_of("channels", channels, CHANNELS)
        self.similarity, self.exponents = similarity, exponents
        self.min_size = (window_size - 1) * 2 ** (len(exponents) - 1) + 1
        set_pooling(self, pooling, percent)

    def libvmaf_twin(self) -> Metric:
        return LibvmafMSSSIM()

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        return size_for_chroma(self.min_size, clip, self.channels)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        factor = STRUCTURE if len(self.exponents) > 1 else WHOLE
        finest = self.similarity.means_of_planes(distorted, reference, self.channels, factor)
        planes, x_scale = distorted.samples(self.channels)
        others, y_scale = reference.samples(self.channels)
        by_plane = [
            torch.stack([first, *self._coarser(x, y, (x_scale, y_scale), distorted.mask)], dim=-1)
            for first, x, y in zip(finest, planes, others, strict=True)
        ]
        terms = torch.cat(by_plane, dim=2)  # (N, T, channel, scale)
        bases = soft_floor(terms) if distorted.for_loss else terms
        # `prod` would read its input on the host in backward, to look for zeros.
        product = functools.reduce(torch.mul, safe_power(bases, constant(self.exponents, terms)).unbind(-1))
        shares = sample_counts(planes) * planes[0].shape[2]
        values = {"ms-ssim": mix_planes(product, shares), "terms": mix_planes(terms.transpose(2, 3), shares)}
        return Measures(values, self.similarity.maps_if_wanted(distorted, reference, self.channels))

    def pool(self, values: dict[str, Tensor]) -> Result:
        details = {
            f"scale_{index + 1}": term
            for index, term in enumerate(frame_mean(values["terms"], values).unbind(-1))
        }
        return Result(frame_mean(values["ms-ssim"], values), values["ms-ssim"], details)

    def _coarser(self, x: Tensor, y: Tensor, scales: Scales, mask: Tensor | None) -> list[Tensor]:
        """The terms below full size: contrast-structure, and the whole SSIM at the coarsest."""
        terms = []
        for remaining in range(len(self.exponents) - 1, 0, -1):
            # pytorch-msssim puts a zero before an odd side; so do we, to give its values.
            x, y = halve(x, scales[0], True), halve(y, scales[1], True)
            scales = UNSCALED, UNSCALED
            factor = STRUCTURE if remaining > 1 else WHOLE
            terms.append(self.similarity.means(x, y, scales, mask, factor)[factor])
        return terms


def _exponents(scales: int | None, weights: Sequence[float] | None) -> tuple[float, ...]:
    if weights is not None:
        exponents = options.weights("weights", weights)
        if scales not in (None, len(exponents)):
            raise OptionError(
                f"scales is {scales!r} but there are {len(exponents)} weights; give one of the two"
            )
        return exponents
    if scales is None or options.integer("scales", scales, 1, len(SCALE_WEIGHTS)) == len(SCALE_WEIGHTS):
        return SCALE_WEIGHTS
    return tuple(weight / sum(SCALE_WEIGHTS[:scales]) for weight in SCALE_WEIGHTS[:scales])
