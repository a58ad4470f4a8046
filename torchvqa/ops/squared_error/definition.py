"""The mean squared error of planes in 0–1."""

from torch import Tensor

from torchvqa.backends.examples import TO_UNIT
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, scaled_pair
from torchvqa.ops.maths import plane_mean


@with_kernels(lambda draw: (*draw.pair(), TO_UNIT, TO_UNIT), samples=2)
def squared_error(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale) -> Tensor:
    """Its mean over each plane of (..., H, W)."""
    x, y = scaled_pair(x, y, (x_scale, y_scale))
    return plane_mean((x - y).square())
