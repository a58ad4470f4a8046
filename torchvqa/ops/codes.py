"""From integer samples to floats."""

import torch
from torch import Tensor

from torchvqa.ops.fusion import fusable


@fusable
def scale_codes(codes: Tensor, divisor: int, offset: int) -> Tensor:
    """codes / divisor + offset, in float32."""
    floats = codes.to(torch.float32)
    floats = floats if divisor == 1 else floats.div_(divisor)
    return floats.add_(offset) if offset else floats
