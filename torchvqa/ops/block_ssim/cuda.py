"""The SSIM of displaced blocks. A program takes a few blocks, and a lane one pixel."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.ops.block_search.cuda import blocks_of, on_blocks, read_block


@kernel
def _block_ssim(
    count: int, height: int, width: int, rows: int, columns: int, x: Pointer, y: Pointer,
    vectors: Pointer, c1: float, c2: float, out: Pointer,
    TALL: tl.constexpr, WIDE: tl.constexpr, BLOCKS: tl.constexpr, PIXELS: tl.constexpr,
) -> None:  # fmt: skip
    frame, number, corner, pixel, exists, live = blocks_of(count, rows, columns, TALL, WIDE, BLOCKS, PIXELS)
    block, share = frame * rows * columns + number, 1 / (TALL * WIDE)
    row = corner[0] + pixel[0] + tl.load(vectors + 2 * block + 1, exists, 0).to(tl.int32)
    column = corner[1] + pixel[1] + tl.load(vectors + 2 * block, exists, 0).to(tl.int32)
    a = read_block(x, frame, row, column, height, width, live)
    b = read_block(y, frame, row, column, height, width, live)
    mean_a, mean_b = tl.sum(a, 1, keep_dims=True) * share, tl.sum(b, 1, keep_dims=True) * share
    a, b = tl.where(live, a - mean_a, 0.0), tl.where(live, b - mean_b, 0.0)
    contrast = tl.sum(a * a + b * b, 1, keep_dims=True) * share + c2
    structure = 1 - tl.sum((a - b) * (a - b), 1, keep_dims=True) * share / contrast
    luminance = 1 - (mean_a - mean_b) * (mean_a - mean_b) / (mean_a * mean_a + mean_b * mean_b + c1)
    tl.store(out + block, luminance * structure, exists)


def block_ssim(x: Tensor, y: Tensor, vectors: Tensor, block: tuple[int, int], c1: float, c2: float) -> Tensor:
    out = new_floats(x, *vectors.shape[:-1])
    on_blocks(_block_ssim, x, y, vectors, block, float(c1), float(c2), out)
    return out
