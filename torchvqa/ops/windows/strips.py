"""Runs a sliding-window formula in the layout that torch is fast at on a CPU, for jobs with no kernel."""

import math
from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.gradients import under_torch_func

_VECTOR_LANES = 8


def windowed(
    formula: Callable[..., tuple[Tensor, ...]], planes: Sequence[Tensor], window: int
) -> tuple[Tensor, ...]:
    """`formula(*planes)`, for a formula whose outputs at a pixel depend on one square window.

    `planes` share a shape (..., H, W); each output is (..., H − window + 1, W − window + 1).
    They are cut into strips and interleaved, since the CPU's convolution vectorises over channels alone.
    """
    if torch.compiler.is_compiling() or under_torch_func() or planes[0].device.type != "cpu":
        return formula(*planes)
    *batch, height, width = planes[0].shape
    rows = height - window + 1
    strips = max(1, min(_VECTOR_LANES // math.gcd(math.prod(batch), _VECTOR_LANES), rows // (2 * window - 1)))
    step = math.ceil(rows / strips)

    def interleave(plane: Tensor) -> Tensor:
        padded = F.pad(plane, (0, 0, 0, step * strips - rows)) if step * strips > rows else plane
        cut = padded.unfold(-2, step + window - 1, step).transpose(-2, -1)
        return cut.reshape(1, -1, step + window - 1, width).contiguous(memory_format=torch.channels_last)

    outputs = formula(*(interleave(plane) for plane in planes))
    return tuple(output.contiguous().view(*batch, step * strips, -1)[..., :rows, :] for output in outputs)
