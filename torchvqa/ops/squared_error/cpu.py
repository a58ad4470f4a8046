"""The squared error on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.sums import plane_sums, tile_sums
from torchvqa.backends.cpu.tiles import tiling
from torchvqa.backends.samples import Scale

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS = 128, 2048


def squared_error(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale) -> Tensor:
    tiles = tiling(x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    sums = tile_sums(x.shape[:-2].numel() * tiles.down * tiles.across, 1)
    pair, row = (planes_of(x, x_scale), planes_of(y, y_scale)), Scratch(tiles.columns)
    _loops.squared_error(len(sums), *pair, tiles, sums, row, row)
    return plane_sums(sums, x.shape[:-2], 1 / (tiles.height * tiles.width))[0]
