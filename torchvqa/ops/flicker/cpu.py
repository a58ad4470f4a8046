"""An error's change along block motion."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import REPEAT, Grid, Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import Tiling, line_for
from torchvqa.backends.samples import Scale

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS, _MARGIN = 96, 256, 8


def error_change(
    x: Tensor, y: Tensor, x_before: Tensor, y_before: Tensor, vectors: Tensor, x_scale: Scale, y_scale: Scale,
    size: int, tolerance: float,
) -> Tensor:  # fmt: skip
    (count, height, width), out = x.shape, new_floats(*x.shape)
    rows, columns = (max(most // size, 1) * size for most in (_TILE_ROWS, _TILE_COLUMNS))
    tiles = Tiling(height, width, rows, columns, -(-height // rows), -(-width // columns))
    line = line_for(columns + 2 * _MARGIN)
    scales = x_scale, y_scale, x_scale, y_scale
    planes = [planes_of(*source, REPEAT) for source in zip((x, y, x_before, y_before), scales, strict=True)]
    motion = Grid(height, width, *vectors.shape[1:3]), vectors.long().contiguous(), size, float(tolerance)
    spare = [Scratch(lines * line) for lines in (1, size, rows + 2 * _MARGIN) for _ in "xy"]
    _loops.error_change(
        count * tiles.down * tiles.across, *planes, tiles, *motion, out, line, _MARGIN, *spare
    )
    return out
