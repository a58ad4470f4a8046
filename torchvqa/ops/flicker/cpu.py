"""An error's change along block motion."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchvqa.backends.cpu.arguments import REPEAT, Grid, Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import Tiling, line_for
from torchvqa.backends.samples import Scale
from torchvqa.ops.flicker.walks import walk_change, walk_filters

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS, _MARGIN = 96, 256, 8


def error_change(x: Tensor, *rest: Any) -> Tensor:
    return walk_change(_walk, new_floats(*x.shape), x, *rest)


def along_motion(y: Tensor, y_before: Tensor, change: Tensor, before: Tensor, *rest: Any) -> Tensor:
    return walk_filters(_walk, new_floats(*before.shape), y, y_before, change, before, *rest)


def _walk(
    sources: Sequence[tuple[Tensor, Scale]],
    vectors: Tensor,
    size: int,
    tolerance: float,
    keep: float,
    out: Tensor,
) -> None:
    count, height, width = out.shape
    rows, columns = (max(most // size, 1) * size for most in (_TILE_ROWS, _TILE_COLUMNS))
    tiles = Tiling(height, width, rows, columns, -(-height // rows), -(-width // columns))
    line = line_for(columns + 2 * _MARGIN)
    planes = [planes_of(*source, REPEAT) for source in sources]
    motion = (
        Grid(height, width, *vectors.shape[1:3]),
        vectors.long().contiguous(),
        size,
        float(tolerance),
        float(keep),
    )
    spare = [Scratch(lines * line) for lines in (1, size, rows + 2 * _MARGIN) for _ in "xy"]
    _loops.error_change(
        count * tiles.down * tiles.across, *planes, tiles, *motion, out, line, _MARGIN, *spare
    )
