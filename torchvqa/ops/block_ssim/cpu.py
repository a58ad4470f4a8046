"""The SSIM of displaced blocks on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Grid, Scratch, new_floats
from torchvqa.backends.cpu.launch import Loops
from torchvqa.ops.block_search.cpu import dense

_loops = Loops(__package__)


def block_ssim(x: Tensor, y: Tensor, vectors: Tensor, block: tuple[int, int], c1: float, c2: float) -> Tensor:
    count, rows, columns, _ = vectors.shape
    out, spare = new_floats(count, rows, columns), Scratch(block[0] * block[1])
    blocks = dense(x), dense(y), Grid(x.shape[1], x.shape[2], rows, columns), vectors.long().contiguous()
    _loops.block_ssim(count * rows, *blocks, float(c1), float(c2), out, spare, spare, variant=tuple(block))
    return out
