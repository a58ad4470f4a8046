"""Eye-tracking data as saliency, and as the judge of a saliency model."""

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.tensors import to_unit
from torchvqa.ops.resampling.definition import resize


def wooding_map(
    fixations: Tensor, size: tuple[int, int], pixels_per_degree: float, degrees: float = 2.0
) -> Tensor:
    """A Gaussian of σ = `degrees` at each fixation, summed and scaled to a peak of 1.

    `fixations` is (..., K, 2) as (x, y) in pixels, NaN where an observer has none; the map is (..., *size).

    >>> wooding_map(torch.tensor([[5.0, 2.0]]), (8, 8), pixels_per_degree=1).argmax().item()
    21
    """
    if not isinstance(fixations, Tensor) or fixations.dim() < 2 or fixations.shape[-1] != 2:
        raise InputError("fixations must be a tensor (..., K, 2) of (x, y) in pixels")
    sigma = options.positive("pixels_per_degree", pixels_per_degree) * options.positive("degrees", degrees)
    across, down = (
        torch.exp(
            -((torch.arange(side, device=place.device) - place.unsqueeze(-1)) / sigma).square() / 2
        ).nan_to_num(0.0)
        for place, side in zip(to_unit(fixations, 1).unbind(-1), size[::-1], strict=True)
    )
    total = down.mT @ across
    return total / total.amax((-2, -1), keepdim=True).clamp(min=torch.finfo(total.dtype).tiny)


def nss(saliency: Tensor, gaze: Tensor) -> Tensor:
    """Normalised scanpath saliency: the mean of the standardised `saliency` under the weights `gaze`.

    Both are (..., h, w), and the saliency is resized to the gaze map. Chance is 0, and so is a constant
    saliency or an empty gaze map.

    >>> nss(torch.tensor([[0.0, 1.0]]), torch.tensor([[0.0, 3.0]])).item()
    1.0
    """
    if min(saliency.dim(), gaze.dim()) < 2 or (gaze.dim() > 2 and saliency.shape[:-2] != gaze.shape[:-2]):
        raise InputError(
            f"saliency is {tuple(saliency.shape)} and gaze {tuple(gaze.shape)}; give one map for each"
        )
    saliency = resize(to_unit(saliency, 1), (gaze.shape[-2], gaze.shape[-1]), "bilinear")
    variance, mean = torch.var_mean(saliency, (-2, -1), correction=0, keepdim=True)
    varies = variance > (1e-6 * mean).square()
    standard = (saliency - mean) * torch.where(varies, variance, 1.0).rsqrt() * varies
    return (standard * gaze).sum((-2, -1)) / to_unit(gaze, 1).sum((-2, -1)).clamp(min=1e-30)
