"""Block search, and the SSIM of displaced blocks."""

import torch
from torch import Tensor

from torchvqa.backends.cpu.arguments import Grid, Scratch, new_floats
from torchvqa.backends.cpu.launch import launch
from torchvqa.ops.motion.matching import NEARBY, NEIGHBOURS, TYPICAL


def best_nearby(
    current: Tensor, previous: Tensor, centres: Tensor, size: int, radius: int, inside: bool, doubles: bool
) -> Tensor:
    return _best(current, previous, centres, centres, size, NEARBY, radius, inside, doubles)


def best_of_neighbours(current: Tensor, previous: Tensor, vectors: Tensor, size: int) -> Tensor:
    return _best(current, previous, vectors, vectors, size, NEIGHBOURS)


def best_of_typical(current: Tensor, previous: Tensor, vectors: Tensor, typical: Tensor, size: int) -> Tensor:
    return _best(current, previous, vectors, typical, size, TYPICAL)


def _best(
    current: Tensor, previous: Tensor, centres: Tensor, typical: Tensor, size: int, kind: int,
    radius: int = 0, inside: bool = False, doubles: bool = False,
) -> Tensor:  # fmt: skip
    count, height, width = current.shape
    grid = Grid(height, width, height // size, width // size)
    vectors = torch.empty(count, grid.rows, grid.columns, 2, dtype=torch.int64, device="cpu")
    launch(
        "blocks.search",
        count * grid.rows,
        *(_dense(current), _dense(previous), grid, centres.long().contiguous(), *centres.shape[1:3]),
        *(
            typical.long().contiguous(),
            kind,
            radius,
            inside,
            doubles,
            vectors,
            Scratch((size + 2 * radius) ** 2),
        ),
        variant=(size,),
    )
    return vectors


def block_ssim(x: Tensor, y: Tensor, vectors: Tensor, block: tuple[int, int], c1: float, c2: float) -> Tensor:
    count, rows, columns, _ = vectors.shape
    out, spare = new_floats(count, rows, columns), Scratch(block[0] * block[1])
    launch(
        "blocks.block_ssim",
        count * rows,
        _dense(x),
        _dense(y),
        Grid(x.shape[1], x.shape[2], rows, columns),
        vectors.long().contiguous(),
        float(c1),
        float(c2),
        out,
        spare,
        spare,
        variant=tuple(block),
    )
    return out


def _dense(frames: Tensor) -> Tensor:
    return frames.float().contiguous()
