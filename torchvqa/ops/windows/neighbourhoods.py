"""Runs one of `pixel_formulas` on planes."""

import torch
from torch import Tensor

from torchvqa.backends.samples import Scale, Taps, scale_codes
from torchvqa.ops import pixel_formulas
from torchvqa.ops.windows.filters import with_border


def pixel_formula(
    x: Tensor, y: Tensor, z: Tensor, x_scale: Scale, y_scale: Scale, formula: str, constants: Taps
) -> Tensor:
    """Planes (..., H, W) to (..., results, H, W). `z` has the scale of `y`, and the edge repeats.

    Repeat a plane for those that the formula does not use.
    """
    counts, (height, width) = pixel_formulas.COUNTS[formula], x.shape[-2:]
    scaled = [scale_codes(*each) for each in [(x, x_scale), (y, y_scale), (z, y_scale)][: counts.planes]]
    results = getattr(pixel_formulas, f"{formula}_signals")(*(scaled * 3)[:3], constants)
    if counts.terms:
        padded = [with_border(signal) for signal in results]
        near = [
            [signal.narrow(-2, down, height).narrow(-1, across, width) for signal in padded]
            for down in range(3)
            for across in range(3)
        ]
        results = getattr(pixel_formulas, f"{formula}_terms")(near, constants)
    return torch.stack(results, -3) if len(results) > 1 else results[0].unsqueeze(-3)
