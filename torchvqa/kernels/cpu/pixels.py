"""Operations that read one pixel at a time."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import launch
from torchvqa.backends.cpu.sums import plane_sums, tile_sums
from torchvqa.backends.cpu.tiles import tiling
from torchvqa.backends.samples import Scale

_TILE_ROWS, _TILE_COLUMNS = 128, 2048


def squared_error(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale) -> Tensor:
    tiles = tiling(x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    sums = tile_sums(x.shape[:-2].numel() * tiles.down * tiles.across, 1)
    pair, row = (planes_of(x, x_scale), planes_of(y, y_scale)), Scratch(tiles.columns)
    launch("pixels.squared_error", len(sums), *pair, tiles, sums, row, row)
    return plane_sums(sums, x.shape[:-2], 1 / (tiles.height * tiles.width))[0]


def whole_numbers(samples: Tensor, scale: Scale, factor: float) -> Tensor:
    source, out = planes_of(samples, scale), new_floats(*samples.shape)
    tiles = tiling(samples.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    tasks = source.planes * tiles.down * tiles.across
    launch("pixels.whole_numbers", tasks, source, tiles, float(factor), out, Scratch(tiles.columns))
    return out


def weighted_means(x: Tensor, y: Tensor) -> tuple[Tensor, ...]:
    tiles = tiling(x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    sums, row = tile_sums(x.shape[:-2].numel() * tiles.down * tiles.across, 3), Scratch(tiles.columns)
    launch("pixels.weighted_means", len(sums), planes_of(x), planes_of(y), tiles, sums, row, row)
    return tuple(plane_sums(sums, x.shape[:-2], 1 / (tiles.height * tiles.width)))
