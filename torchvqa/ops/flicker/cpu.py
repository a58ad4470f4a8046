"""An error's change along block motion."""

from collections.abc import Sequence

from torch import Tensor

from torchvqa.backends.cpu.arguments import REPEAT, Grid, Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import Tiling, line_for
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.flicker.definition import filter_steps

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS, _MARGIN = 96, 256, 8


def error_change(
    x: Tensor, y: Tensor, x_before: Tensor, y_before: Tensor, vectors: Tensor, x_scale: Scale, y_scale: Scale,
    size: int, tolerance: float,
) -> Tensor:  # fmt: skip
    out = new_floats(*x.shape)
    _walk(
        [(x, x_scale), (y, y_scale), (x_before, x_scale), (y_before, y_scale)],
        vectors,
        size,
        tolerance,
        -1,
        out,
    )
    return out


def along_motion(
    y: Tensor, y_before: Tensor, change: Tensor, before: Tensor, vectors: Tensor, y_scale: Scale, size: int,
    tolerance: float, keeps: Taps,
) -> Tensor:  # fmt: skip
    outputs = new_floats(*before.shape)
    for sources, keep, out in filter_steps(outputs, y, y_before, change, before, y_scale, keeps):
        _walk(sources, vectors, size, tolerance, keep, out)
    return outputs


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
