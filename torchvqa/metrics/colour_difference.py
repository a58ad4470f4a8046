"""Metrics of colour: the mean difference of each pixel's two colours."""

import math
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.notes import warning
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.core.video import Video
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.ops import colour, colour_difference, light, spaces
from torchvqa.ops.stencil.definition import Stencil
from torchvqa.ops.weighting.definition import masked_mean
from torchvqa.stages.colours import on_screen
from torchvqa.stages.light import PU21, hlg_gamma

_UNCLIPPED = (-1e9, 1e9)
_ANALOGUE_YUV = (1.0, 0.0, 1.28033, 0.0, 1.0, -0.21482, -0.38059, 0.0, 1.0, 2.12798, 0.0, 0.0)
_CIE = spaces.Screen(matrix=colour_difference.TO_SHARES_OF_WHITE)
_LIBVMAF = _CIE._replace(shape=(10 / 255, *spaces.SRGB[1:]), signal_limits=_UNCLIPPED)
_CAP = 100.0


def _measures(formula: Stencil, x: Tensor, y: Tensor, k: tuple[float, ...], clip: Clip) -> Measures:
    if clip.mask is None and not clip.wants_maps:
        return Measures({"delta_e": formula.means(x, y, k=k).view(clip.batch, -1)})
    distances = formula(x, y, k=k).view(clip.batch, -1, clip.height, clip.width)
    return Measures({"delta_e": masked_mean(distances, clip.mask)}, {"delta_e": distances})


class CIEDE2000(Metric):
    """45 − 20 log₁₀(mean ΔE₀₀) of each frame, at most 100, then the mean over frames.

    Args:
        convention: 'libvmaf' has kL, kC and kH of 0.65, 1 and 4, and one matrix for all video.
            'cie' has 1 for each, and takes the frames' own RGB as sRGB.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> import torch
    >>> black, white = torch.zeros(1, 3, 8, 8), torch.ones(1, 3, 8, 8)
    >>> CIEDE2000(convention="cie").analyze(black, white).details["delta_e"].round()
    tensor([100.])
    """

    name, gpu_budget, citation = "ciede2000", (16, 54), "Luo, Cui and Rigg 2001"
    map_scales = (MapScale("delta_e", 10.0),)
    is_per_frame = True
    cost = 4.0
    accepts = ("mask",)
    score_range = (-math.inf, _CAP)

    def __init__(
        self,
        *,
        convention: str = "libvmaf",
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__(data_range, convention=options.one_of("convention", convention, ("libvmaf", "cie")))
        self.is_cies = convention == "cie"
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        rates = (1.0, 1.0, 1.0) if self.is_cies else (1 / 0.65, 1.0, 1 / 4)
        pair = self._lab(distorted), self._lab(reference)
        return _measures(colour_difference.CIEDE2000, *pair, rates, distorted)

    def pool(self, values: dict[str, Tensor]) -> Result:
        per_frame = 45 - 20 * values["delta_e"].clamp(min=10 ** ((45 - _CAP) / 20)).log10()
        return Result(
            frame_mean(per_frame, values), per_frame, {"delta_e": frame_mean(values["delta_e"], values)}
        )

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """The mean ΔE₀₀."""
        return frame_mean(values["delta_e"], values)

    def libvmaf_series(
        self, scores: list[float], details: Mapping[str, Any], bit_depth: int
    ) -> dict[str, Any]:
        return {} if self.is_cies else {"ciede2000": scores}

    def _lab(self, clip: Clip) -> Tensor:
        video = clip.source if isinstance(clip.source, Video) else None
        # Full range with no subsampling is how a picture in RGB is held.
        if self.is_cies or not video or (video.full_range and clip.chroma_step == (1, 1)):
            return on_screen(clip, colour_difference.LAB, _CIE if self.is_cies else _LIBVMAF)
        if video.full_range:
            said = "ciede2000 took full-range codes as limited, as libvmaf does; convention=cie does not"
            clip.note(warning("range-ignored", said))
        return on_screen(clip, colour_difference.LAB, _LIBVMAF, _ANALOGUE_YUV, full_range=False)


class _Light(PU21):
    called = "delta-e-itp"


class DeltaEITP(Metric):
    """The mean ΔE ITP = 720 √(ΔI² + ΔT² + ΔP²) over pixels and frames, for HDR. 1 may just be seen.

    Args:
        transfer, primaries, peak: as in `PU21`.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> import torch
    >>> grey = torch.full((1, 3, 8, 8), 0.5)
    >>> DeltaEITP(transfer="pq")(grey + 0.1, grey).round()
    tensor([72.])
    """

    name, gpu_budget, citation = "delta-e-itp", (11, 54), "ITU-R BT.2124"
    map_scales = (MapScale("delta_e", 40.0),)
    is_per_frame = is_for_hdr = True
    higher_is_better = False
    cost = 4.0
    accepts = ("mask",)
    score_range = (0.0, math.inf)

    def __init__(
        self,
        *,
        transfer: str | None = None,
        primaries: str | None = None,
        peak: float | None = None,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        lit = _Light(transfer=transfer, primaries=primaries, peak=peak)
        super().__init__(data_range, **lit.settings)
        self.light = lit
        set_pooling(self, pooling, percent)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        pair = self._itp(distorted, reference), self._itp(reference, distorted)
        return _measures(colour_difference.DISTANCE, *pair, (0.0,), distorted)

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(frame_mean(values["delta_e"], values), values["delta_e"])

    def _itp(self, clip: Clip, other: Clip) -> Tensor:
        transfer, primaries, peak, matrix = self.light.display(clip, other)
        shapes = {"hlg": spaces.hlg_shape(hlg_gamma(peak), primaries), "linear": spaces.LINEAR}
        screen = spaces.Screen(
            transfer if transfer in ("pq", "hlg") else "power",
            shapes.get(transfer, spaces.BT1886),
            _UNCLIPPED if transfer == "linear" else (0.0, 1.0),
            peak / light.PQ_PEAK,
            matrix=colour_difference.TO_LMS[primaries],
        )
        return on_screen(clip, colour_difference.ITP, screen, colour.to_rgb_rows(matrix) if matrix else None)
