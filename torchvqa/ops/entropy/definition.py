"""The entropy of the codes in each block of (B, H, W)."""

import math

import torch
from torch import Tensor

from torchvqa.backends.examples import TO_UNIT
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, scale_codes

ENTROPY_BLOCK = 8


@with_kernels(lambda draw: (draw.pair()[0], TO_UNIT), samples=1)
def block_entropy(samples: Tensor, scale: Scale) -> Tensor:
    """The entropy in bits of the 8-bit histogram of each whole block: (B, rows, columns)."""
    count, size = samples.shape[0], ENTROPY_BLOCK
    rows, columns = samples.shape[1] // size, samples.shape[2] // size
    codes, dtype = samples.detach(), samples.dtype if samples.is_floating_point() else torch.float32
    if (samples.dtype, scale) != (torch.uint8, (255, 0)):
        codes = (scale_codes(codes, scale) * 255).round_().nan_to_num_(0.0).clamp(0, 255).to(torch.uint8)
    grid = (
        codes.narrow(1, 0, rows * size).narrow(2, 0, columns * size).reshape(count, rows, size, columns, size)
    )
    logs = _log_counts(grid.transpose(2, 3).flatten(3), dtype)
    return math.log2(size * size) - logs.sum(-1).to(dtype) / (size * size)


def _log_counts(codes: Tensor, dtype: torch.dtype) -> Tensor:
    """For each of 8-bit `codes`, the logarithm of how many along the last dimension equal it."""
    bins = codes.long()
    histogram = codes.new_zeros(*codes.shape[:-1], 256).scatter_add_(
        -1, bins, codes.new_ones(()).expand_as(bins)
    )
    return torch.log2(histogram.gather(-1, bins).to(dtype))
