"""SSIM as FFmpeg's filter has it: boxes of 8×8 samples, every 4."""

import torch
from torch import Tensor

from torchvqa.backends.formulas import Several
from torchvqa.core.clip import Clip
from torchvqa.core.result import Measures
from torchvqa.metrics.planes import largest_code, mix_planes, sample_counts
from torchvqa.ops.ssim.definition import ssim_moments, ssim_signals, ssim_terms
from torchvqa.ops.stencil.definition import declared, total
from torchvqa.ops.weighting.definition import masked_mean

BOX_SIDE, _STEP = 8, 4


def _moments(p: Several, k: Several) -> Several:
    of_each = [ssim_moments(*ssim_signals(x * k[0], y * k[1])) for x, y in zip(p[0][0], p[1][0], strict=True)]
    return tuple(total(moment) for moment in zip(*of_each, strict=True))


def _similarity(p: Several, k: Several) -> Several:
    return ssim_terms(tuple(total([*upper, *lower]) * (1 / 64) for upper, lower in p), k[0], k[1])[:1]


_MOMENTS = declared("ssim moments", (1, 1), _moments, (1 / 255,) * 2, size=(1, _STEP), step=(1, _STEP))
_SIMILARITY = declared("ssim of boxes", (4,), _similarity, (1.0, 100.0), size=(2, 2))


def ffmpeg_measures(distorted: Clip, reference: Clip, channels: str) -> Measures:
    """The values that `SSIM` pools."""
    peak = largest_code(reference)
    # FFmpeg adds whole numbers to sums over a box, so its first constant is 64 times less than the paper's.
    k = [
        round(share**2 * peak**2 * 64 * times) / (64 * peak) ** 2 for share, times in ((0.01, 1), (0.03, 63))
    ]
    (xs, x_scale), (ys, y_scale) = distorted.samples(channels), reference.samples(channels)
    means, maps = [], []
    for x, y in zip(xs, ys, strict=True):
        moments = _MOMENTS(_whole_steps(x), _whole_steps(y), k=(1 / x_scale[0], 1 / y_scale[0]), rows=_STEP)
        if distorted.wants_maps or distorted.mask is not None:
            maps.append(_SIMILARITY(moments, k=k).squeeze(1).unflatten(0, x.shape[:3]).mean(2))
            means.append(masked_mean(maps[-1], distorted.mask, 1))
        else:
            means.append(_SIMILARITY.means(moments, k=k).view(x.shape[:3]).mean(2))
    planes = torch.stack(means, -1)
    values = {"ssim": mix_planes(planes, sample_counts(xs)), "planes": planes}
    return Measures(values, {"ssim": maps[0]} if maps else {})


def _whole_steps(planes: Tensor) -> Tensor:
    return planes.narrow(3, 0, planes.shape[3] // _STEP * _STEP).flatten(0, 2).unsqueeze(1)
