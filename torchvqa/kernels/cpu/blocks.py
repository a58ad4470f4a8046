"""Block search, and the SSIM of displaced blocks."""

import torch
from torch import Tensor

from torchvqa.kernels.cpu.arguments import Grid, Scratch, new_floats
from torchvqa.kernels.cpu.launch import launch


def best_nearby(
    current: Tensor, previous: Tensor, centres: Tensor, size: int, radius: int, inside: bool
) -> Tensor:
    return _search(current, previous, centres.unsqueeze(1), size, radius, inside)


def best_of(current: Tensor, previous: Tensor, fields: Tensor, size: int) -> Tensor:
    return _search(current, previous, fields, size, 0, False)


def _search(
    current: Tensor, previous: Tensor, centres: Tensor, size: int, radius: int, inside: bool
) -> Tensor:
    count, fields, rows, columns, _ = centres.shape
    vectors = torch.empty(count, rows, columns, 2, dtype=torch.int64, device="cpu")
    launch(
        "blocks.search",
        count * rows,
        _dense(current),
        _dense(previous),
        Grid(current.shape[1], current.shape[2], rows, columns),
        centres.long().contiguous(),
        fields,
        radius,
        inside,
        vectors,
        Scratch((size + 2 * radius) ** 2),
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
