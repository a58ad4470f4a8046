"""Visual information fidelity in the pixel domain, as libvmaf computes it, on samples (B, H, W)."""

import functools

import torch
from torch import Tensor

from torchvqa.ops.codes import UNSCALED, Scales, scaled_pair
from torchvqa.ops.filters import Taps, blur, gaussian_taps
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.mirror import decimate, mirror_pad
from torchvqa.ops.tiling import windowed

WINDOWS = tuple(gaussian_taps(size, size / 5) for size in (17, 9, 5, 3))
_NOISE, _TINY = 2.0, 1e-10  # the variance of the eye's own noise


def vif_scales(
    distorted: Tensor, reference: Tensor, scales: Scales, gain_limit: float, for_loss: bool
) -> Tensor:
    """(B, 4): the share of the reference's information that the distorted frames carry, at each scale."""
    planes = [distorted, reference]
    scores: list[Tensor] = []
    for level in range(len(WINDOWS)):
        score, *planes = _vif_level(planes[0], planes[1], level, scales, gain_limit, for_loss)
        scores, scales = [*scores, score], (UNSCALED, UNSCALED)
    return torch.stack(scores, dim=-1)


def _vif_level(
    x: Tensor, y: Tensor, level: int, scales: Scales, gain_limit: float, for_loss: bool
) -> list[Tensor]:
    """The level's score, and the next level's planes."""
    taps = WINDOWS[level]
    padded_x, padded_y = scaled_pair(mirror_pad(x, len(taps) // 2), mirror_pad(y, len(taps) // 2), scales)
    formula = functools.partial(_information, taps=taps, gain_limit=gain_limit, for_loss=for_loss)
    # Statistics of the error, not of the distorted signal, keep rounding in scale with the distortion.
    kept, offered = windowed(formula, (padded_y, padded_x - padded_y), len(taps))
    score = plane_mean(kept) / plane_mean(offered)
    if level + 1 == len(WINDOWS):
        return [score]
    coarse, size = [(WINDOWS[level + 1], -(len(WINDOWS[level + 1]) // 2))], (x.shape[1] // 2, x.shape[2] // 2)
    return [score, *decimate(x, coarse, size, scale=scales[0]), *decimate(y, coarse, size, scale=scales[1])]


def _information(
    x: Tensor, error: Tensor, taps: Taps, gain_limit: float, for_loss: bool
) -> tuple[Tensor, Tensor]:
    mean, mean_error = blur(x, taps), blur(error, taps)
    variance = blur(x * x, taps).addcmul(mean, mean, value=-1).clamp(min=0)
    shared = blur(x * error, taps).addcmul(mean, mean_error, value=-1)
    error_variance = blur(error * error, taps).addcmul(mean_error, mean_error, value=-1)

    textured = variance >= _NOISE
    excess = shared / variance.clamp(min=_NOISE)  # the gain g, less 1
    noise = error_variance.addcmul(excess, shared, value=-1).clamp(min=_TINY)
    # A loss needs a slope where the output is unrelated to the reference or inverted.
    gain = (excess + 1).clamp(None if for_loss else 0, gain_limit)
    flat = 1 - (variance + error_variance).add(shared, alpha=2).clamp(min=0) * (_NOISE**2 / 255**2)
    ratio = torch.where(textured, gain.square() * variance / (noise + _NOISE), flat)
    kept = torch.log2(ratio + 1) * gain.sign() if for_loss else torch.log2(ratio + 1)
    return torch.where(textured, kept, ratio), torch.log2(variance.clamp(min=_NOISE) / _NOISE + 1)
