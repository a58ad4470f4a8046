"""Weighted sums of rows or of columns."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.cpu.tiles import in_vectors, line_for, tiling
from torchvqa.backends.samples import Scale

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS = 32, 4096


def mix(samples: Tensor, index: Tensor, weights: Tensor, scale: Scale, across: bool) -> Tensor:
    source = planes_of(samples, scale)
    table = index.contiguous(), weights.float().contiguous(), index.shape[1]
    size = (source.height, len(index)) if across else (len(index), source.width)
    out = new_floats(*samples.shape[:-2], *size)
    if across:
        tiles, line = tiling(size, _TILE_ROWS, size[1]), line_for(max(source.width, size[1]))
        tiles = tiles._replace(rows=_TILE_ROWS, down=-(-size[0] // _TILE_ROWS))  # whole vectors of rows
        spare = Scratch(LANES * line), Scratch(LANES * in_vectors(source.width)), Scratch(LANES * LANES)
        _loops.across(source.planes * tiles.down, source, tiles, *table, out, line, *spare)
    else:
        tiles = tiling(size, _TILE_ROWS, _TILE_COLUMNS)
        tasks = source.planes * tiles.down * tiles.across
        _loops.down(tasks, source, tiles, *table, out, variant=(source.sample_type,))
    return out
