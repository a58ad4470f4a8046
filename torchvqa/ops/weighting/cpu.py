"""Weighted means on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.sums import plane_sums, tile_sums
from torchvqa.backends.cpu.tiles import tiling

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS = 128, 2048


def weighted_means(x: Tensor, y: Tensor) -> tuple[Tensor, ...]:
    tiles = tiling(x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    sums, row = tile_sums(x.shape[:-2].numel() * tiles.down * tiles.across, 3), Scratch(tiles.columns)
    _loops.weighted_means(len(sums), planes_of(x), planes_of(y), tiles, sums, row, row)
    return tuple(plane_sums(sums, x.shape[:-2], 1 / (tiles.height * tiles.width)))
