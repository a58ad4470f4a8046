"""Block search on a CPU."""

import torch
from torch import Tensor

from torchvqa.backends.cpu.arguments import Grid, Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import tiling
from torchvqa.backends.samples import Scale
from torchvqa.ops.block_search.definition import NEARBY, NEIGHBOURS, TYPICAL

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS = 128, 2048


def whole_numbers(samples: Tensor, scale: Scale, factor: float) -> Tensor:
    source, out = planes_of(samples, scale), new_floats(*samples.shape)
    tiles = tiling(samples.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    tasks = source.planes * tiles.down * tiles.across
    _loops.whole_numbers(tasks, source, tiles, float(factor), out, Scratch(tiles.columns))
    return out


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
    frames, tasks = (dense(current), dense(previous), grid), count * grid.rows
    candidates = centres.long().contiguous(), *centres.shape[1:3], typical.long().contiguous(), kind
    spare = Scratch((size + 2 * radius) ** 2)
    _loops.search(tasks, *frames, *candidates, radius, inside, doubles, vectors, spare, variant=(size,))
    return vectors


def dense(frames: Tensor) -> Tensor:
    return frames.float().contiguous()
