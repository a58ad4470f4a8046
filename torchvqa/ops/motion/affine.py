"""The robust affine fit of a field of vectors."""

import torch
from torch import Tensor

from torchvqa.ops.pooling.ranks import upper_median

_CUTOFF = 2.5  # Tukey's, in median residuals: about 4 deviations when a third of the vectors are wrong
_RIDGE = 1e-6  # keeps the fit defined when the inliers lie on a line
_MOST_SAMPLES = 2048  # for a median


def _median(values: Tensor) -> Tensor:
    stride = -(-values.shape[-1] // _MOST_SAMPLES) | 1  # odd, so that it does not stay in a few columns
    return upper_median(values[..., ::stride] if stride > 1 else values, -1).unsqueeze(-1)


def dominant_motion(vectors: Tensor, iterations: int, tolerance: float) -> tuple[Tensor, Tensor]:
    """Float vectors (B, rows, columns, 2) to the fitted field and the inlier weights (B, rows, columns)."""
    count, rows, columns, _ = vectors.shape
    motion = torch.stack(vectors.flatten(1, 2).unbind(-1), dim=1)
    cell = torch.arange(rows * columns, device=vectors.device)
    x, y = ((at / max(rows, columns)).to(vectors.dtype) for at in (cell % columns, cell // columns))

    def weigh(model: Tensor) -> Tensor:
        squared = (motion - model).square().sum(1, keepdim=True)
        cutoff = (_CUTOFF**2 * _median(squared)).clamp(min=tolerance**2)
        return (1 - squared / cutoff).clamp(min=0).square()

    model = _median(motion)
    for _ in range(iterations):
        weights = weigh(model)
        weights = weights / weights.sum(-1, keepdim=True)

        def mean(values: Tensor, weights: Tensor = weights) -> Tensor:
            return (weights * values).sum(-1, keepdim=True)

        # About the weighted centre, the normal equations are 2×2.
        dx, dy, centre = x - mean(x), y - mean(y), mean(motion)
        xx, xy, yy = mean(dx * dx) + _RIDGE, mean(dx * dy), mean(dy * dy) + _RIDGE
        along_x, along_y = mean(dx * (motion - centre)), mean(dy * (motion - centre))
        determinant = (xx * yy - xy * xy).clamp(min=_RIDGE**2)
        slope_x = (yy * along_x - xy * along_y) / determinant
        slope_y = (xx * along_y - xy * along_x) / determinant
        model = centre + slope_x * dx + slope_y * dy
    return model.transpose(1, 2).reshape(vectors.shape), weigh(model).view(count, rows, columns)
