"""libvmaf's `float_ssim` and `float_ms_ssim`, for its log. They differ from our `SSIM` and `MSSSIM`."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Taps, scale_codes
from torchvqa.core.clip import Clip
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.video import Video
from torchvqa.ops.filters import blur
from torchvqa.ops.maths import plane_mean, weighted_sum
from torchvqa.ops.ssim.definition import ssim_means
from torchvqa.ops.window.definition import windowed
from torchvqa.stages.scales import SCALE_WEIGHTS
from torchvqa.stages.ssim import SSIMMap

_VIEWED_SIDE = 256  # Wang's code shrinks a picture's shorter side to about this
_HALF = (0.026727, -0.016828, -0.078201, 0.266846)
_LOW_PASS = (*_HALF, 0.602914, *_HALF[::-1])  # of the 9/7 wavelet, to libvmaf's digits


class LibvmafSSIM(Metric):
    """SSIM of the luma, after block means have shrunk it."""

    name = "float_ssim"
    is_per_frame = True

    def __init__(self) -> None:
        super().__init__()
        self.window = SSIMMap()

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        x, y = _luma(distorted), _luma(reference)
        is_too_small = min(x.shape[-2:]) < self._least_side()
        values = x.new_full(x.shape[:2], torch.nan) if is_too_small else self._compare(x, y)
        return Measures({"frames": values})

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(values["frames"].mean(1), values["frames"])

    def _least_side(self) -> int:
        """libvmaf refuses smaller frames, and they get no number."""
        return self.window.min_size

    def _compare(self, x: Tensor, y: Tensor) -> Tensor:
        if (factor := int(min(x.shape[-2:]) / _VIEWED_SIDE + 0.5)) > 1:
            x, y = (_shrunk(plane, (1 / factor,) * factor, factor) for plane in (x, y))
        return ssim_means(x, y, UNSCALED, UNSCALED, self.window.taps, self.window.c1, self.window.c2, 0)[0]


class LibvmafMSSSIM(LibvmafSSIM):
    """It filters between scales with a wavelet, and averages contrast and structure apart."""

    name = "float_ms_ssim"

    def _least_side(self) -> int:
        return self.window.min_size << len(SCALE_WEIGHTS) - 1

    def _compare(self, x: Tensor, y: Tensor) -> Tensor:
        product = x.new_ones(x.shape[:2])
        for scale, weight in enumerate(SCALE_WEIGHTS, 1):
            luminance, contrast, structure = map(
                plane_mean, windowed(self._factors, (x, y), self.window.min_size)
            )
            is_last = scale == len(SCALE_WEIGHTS)
            product = product * (contrast * structure * (luminance if is_last else 1)) ** weight
            x, y = (plane if is_last else _shrunk(plane, _LOW_PASS, 2) for plane in (x, y))
        return product

    def _factors(self, x: Tensor, y: Tensor) -> tuple[Tensor, ...]:
        x, y, c1, c2 = x - 0.5, y - 0.5, self.window.c1, self.window.c2  # about grey, to keep the digits
        mean, other, xx, yy, xy = (blur(moment, self.window.taps) for moment in (x, y, x * x, y * y, x * y))
        first = (xx - mean * mean).clamp(min=0)
        second = (yy - other * other).clamp(min=0)
        shared = xy - mean * other
        spread, mean, other = (first * second).sqrt(), mean + 0.5, other + 0.5
        luminance = (2 * mean * other + c1) / (mean * mean + other * other + c1)
        return luminance, (2 * spread + c2) / (first + second + c2), (shared + c2 / 2) / (spread + c2 / 2)


def _luma(clip: Clip) -> Tensor:
    """libvmaf divides deeper codes by a power of two, so white is 255 times that."""
    depth = clip.source.bit_depth if isinstance(clip.source, Video) else 8
    (luma,), (divisor, _) = clip.samples("luma")
    return scale_codes(luma.squeeze(2), (divisor * 255 * 2 ** (depth - 8) / (2**depth - 1), 0))


def _shrunk(planes: Tensor, taps: Taps, factor: int) -> Tensor:
    """A filter about every `factor`th sample. The edge is mirrored with its last sample twice."""
    for dim in (-2, -1):
        size = planes.shape[dim]
        first = torch.arange(size // factor + size % 2, device=planes.device) * factor - len(taps) // 2
        places = [
            torch.where(at < 0, -1 - at, torch.where(at < size, at, 2 * size - 1 - at))
            for at in (first + tap for tap in range(len(taps)))
        ]
        planes = weighted_sum([planes.index_select(dim, at) for at in places], taps)
    return planes
