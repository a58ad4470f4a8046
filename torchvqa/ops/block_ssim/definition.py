"""The SSIM of blocks that motion has displaced."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.examples import Draw
from torchvqa.backends.operation import with_kernels
from torchvqa.ops.blocks import displaced_blocks


def _block_example(draw: Draw, block: tuple[int, int] = (8, 8)) -> tuple[Any, ...]:
    return *draw.pair(2 * max(block)), draw.vectors(*block), block, 1e-4, 9e-4


@with_kernels(_block_example, samples=2)
def block_ssim(
    distorted: Tensor, reference: Tensor, vectors: Tensor, block: tuple[int, int], c1: float, c2: float
) -> Tensor:
    """SSIM of each displaced block, from its own statistics: (B, H, W) to (B, rows, columns)."""
    x, y = displaced_blocks(distorted, vectors, block), displaced_blocks(reference, vectors, block)
    mean_x, mean_y = x.mean((1, 2), keepdim=True), y.mean((1, 2), keepdim=True)
    x, y = x - mean_x, y - mean_y
    contrast = torch.addcmul(y * y, x, x).mean((1, 2), keepdim=True) + c2
    structure = 1 - (x - y).square().mean((1, 2), keepdim=True) / contrast
    luminance = 1 - (mean_x - mean_y).square() / (mean_x.square() + mean_y.square() + c1)
    return (luminance * structure).reshape(vectors.shape[:-1])
