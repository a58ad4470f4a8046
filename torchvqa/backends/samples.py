"""From samples to floats."""

import torch
from torch import Tensor

Scale = tuple[float, float]  # a divisor, then an offset
Scales = tuple[Scale, Scale]  # of the distorted samples and of the reference's
Taps = tuple[float, ...]  # of a filter, or any other constants
UNSCALED = (1.0, 0.0)
SAMPLE_TYPES = (torch.uint8, torch.int16, torch.uint16, torch.int32, torch.float32)  # that kernels read


def scaled_pair(x: Tensor, y: Tensor, scales: Scales) -> tuple[Tensor, Tensor]:
    """`scale_codes` of both."""
    return scale_codes(x, scales[0]), scale_codes(y, scales[1])


def scale_codes(codes: Tensor, scale: Scale) -> Tensor:
    """codes / divisor + offset. Integers become float32."""
    divisor, offset = scale
    if codes.is_floating_point():
        floats = codes if divisor == 1 else codes / divisor
        return floats + offset if offset else floats
    floats = codes.to(torch.float32)
    floats = floats if divisor == 1 else floats.div_(divisor)
    return floats.add_(offset) if offset else floats
