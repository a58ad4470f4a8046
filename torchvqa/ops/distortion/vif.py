"""Visual information fidelity in the pixel domain, as libvmaf computes it."""

from typing import Any

from torch import Tensor

from torchvqa.backends.back_ends import EVERY_BACK_END
from torchvqa.backends.examples import ABOUT_GREY, Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Taps, scaled_pair
from torchvqa.ops.formulas import vif_moments, vif_signals, vif_terms
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.windows.filters import blur, gaussian_taps
from torchvqa.ops.windows.mirror import mirror_pad
from torchvqa.ops.windows.strips import windowed

WINDOWS = tuple(gaussian_taps(size, size / 5) for size in (17, 9, 5, 3))  # fine to coarse


def _example(draw: Draw, taps: Taps = WINDOWS[0]) -> tuple[Any, ...]:
    return *draw.pair(len(taps)), ABOUT_GREY, ABOUT_GREY, taps, 0.0, 100.0


@with_kernels(_example, samples=2, backward_on=EVERY_BACK_END)
def vif_means(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, least_gain: float, most_gain: float
) -> tuple[Tensor, Tensor]:
    """For each plane of (..., H, W), the mean information that the distorted x keeps, and that y offers."""

    def terms(*signals: Tensor) -> tuple[Tensor, ...]:
        means = tuple(blur(moment, taps) for moment in vif_moments(*signals))
        return vif_terms(means, least_gain, most_gain)

    padded = scaled_pair(mirror_pad(x, len(taps) // 2), mirror_pad(y, len(taps) // 2), (x_scale, y_scale))
    kept, offered = windowed(terms, vif_signals(*padded), len(taps))
    return plane_mean(kept), plane_mean(offered)
