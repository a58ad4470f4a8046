"""How much frames change, as libvmaf's motion feature measures it."""

from torch import Tensor

from torchvqa.ops.filters import blur, gaussian_taps
from torchvqa.ops.fusion import fusable
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.tiling import windowed

_TAPS = gaussian_taps(5, 1.0)


@fusable
def smoothed(luma: Tensor) -> Tensor:
    """(..., H, W), blurred at its own size."""
    return windowed(lambda padded: (blur(padded, _TAPS),), [mirror_pad(luma, 2)], len(_TAPS))[0]


@fusable
def mean_change(now: Tensor, before: Tensor) -> Tensor:
    """The mean absolute difference of (..., H, W)."""
    return plane_mean((now - before).abs())
