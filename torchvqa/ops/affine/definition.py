"""The robust affine fit of a field of vectors."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.formulas import Several, Values, at_least, square
from torchvqa.backends.operation import with_kernels
from torchvqa.ops.ranks.definition import upper_median

RIDGE = 1e-6  # keeps a fit defined when its points lie on a line


def tukey_weight(squared: Values, cutoff: Values) -> Values:
    """Of a squared residual."""
    return square(at_least(1 - squared / cutoff, 0.0))


def plane_slopes(moments: Several, along_x: Values, along_y: Values) -> Several:
    """Least squares about the centre, from the means of x², xy and y², and of the values times x and y."""
    xx, xy, yy = moments[0] + RIDGE, moments[1], moments[2] + RIDGE
    determinant = at_least(xx * yy - xy * xy, RIDGE * RIDGE)
    return (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant


CUTOFF = 2.5  # Tukey's, in median residuals: about 4 deviations when a third of the vectors are wrong
MOST_SAMPLES = 2048  # for a median


def median_stride(count: int) -> int:
    """Of the values that a median is taken from. It is odd, so that it does not stay in a few columns."""
    return -(-count // MOST_SAMPLES) | 1


def _median(values: Tensor) -> Tensor:
    stride = median_stride(values.shape[-1])
    return upper_median(values[..., ::stride] if stride > 1 else values, -1).unsqueeze(-1)


def _example(draw: Draw) -> tuple[Any, ...]:
    wrong = draw.integers(0, 9, *draw.grid(4, 4), 2) // 8 * 20
    return 3 + draw.shares(*wrong.shape) + wrong, 3, 1.5


@with_kernels(_example, samples=1)
def dominant_motion(vectors: Tensor, iterations: int, tolerance: float) -> tuple[Tensor, Tensor]:
    """Float vectors (B, rows, columns, 2) to the fitted field and the inlier weights (B, rows, columns)."""
    count, rows, columns, _ = vectors.shape
    motion = torch.stack(vectors.flatten(1, 2).unbind(-1), dim=1)
    cell = torch.arange(rows * columns, device=vectors.device)
    x, y = ((at / max(rows, columns)).to(vectors.dtype) for at in (cell % columns, cell // columns))

    def weigh(model: Tensor) -> Tensor:
        squared = (motion - model).square().sum(1, keepdim=True)
        cutoff = (CUTOFF**2 * _median(squared)).clamp(min=tolerance**2)
        return tukey_weight(squared, cutoff)

    model = _median(motion)
    for _ in range(iterations):
        weights = weigh(model)
        weights = weights / weights.sum(-1, keepdim=True)

        def mean(values: Tensor, weights: Tensor = weights) -> Tensor:
            return (weights * values).sum(-1, keepdim=True)

        dx, dy, centre = x - mean(x), y - mean(y), mean(motion)
        moments = mean(dx * dx), mean(dx * dy), mean(dy * dy)
        slope_x, slope_y = plane_slopes(moments, mean(dx * (motion - centre)), mean(dy * (motion - centre)))
        model = centre + slope_x * dx + slope_y * dy
    return model.transpose(1, 2).reshape(vectors.shape), weigh(model).view(count, rows, columns)
