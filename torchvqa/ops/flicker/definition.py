"""How an error changes along block motion."""

from typing import Any

from torch import Tensor

from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.formulas import LOG2_E, Values, exp2, square
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, scaled_pair
from torchvqa.ops.blocks import compensate

CODES = 255.0  # of 8 bits


def weighted_change(change: Values, missed: Values, tolerance: float) -> Values:
    """In 8-bit codes, times exp(−(missed / tolerance)²). The first two are in 0–1, and the last in codes."""
    return change * CODES * exp2(square(missed * CODES / tolerance) * -LOG2_E)


def _example(draw: Draw, size: int = 8) -> tuple[Any, ...]:
    x, y = draw.pair(2 * size)
    return x, y, x.flip(1), y.flip(1), draw.vectors(size, size), TO_UNIT, TO_UNIT, size, 100.0


@with_kernels(_example, samples=4)
def error_change(
    x: Tensor, y: Tensor, x_before: Tensor, y_before: Tensor, vectors: Tensor, x_scale: Scale, y_scale: Scale,
    size: int, tolerance: float,
) -> Tensor:  # fmt: skip
    """`weighted_change` of x − y in (B, H, W), since the frames before as `vectors` move them."""
    (x, y), (x_before, y_before) = (
        scaled_pair(*pair, (x_scale, y_scale)) for pair in ((x, y), (x_before, y_before))
    )
    change = x - y - compensate(x_before - y_before, vectors, size)
    return weighted_change(change, y.detach() - compensate(y_before.detach(), vectors, size), tolerance)
