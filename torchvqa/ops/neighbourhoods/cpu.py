"""Formulas of each pixel and its neighbours."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import REPEAT, Scratch, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for, tiling
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.neighbourhoods.definition import FORMULAS

_loops = Loops(__package__)
_TILE_ROWS, _TILE_COLUMNS = 64, 1024


def pixel_formula(
    x: Tensor, y: Tensor, z: Tensor, x_scale: Scale, y_scale: Scale, formula: str, constants: Taps
) -> Tensor:
    parts, line, constants = FORMULAS[formula], line_for(_TILE_COLUMNS + 2), tuple(constants) or (0.0,)
    sources = [planes_of(*source, REPEAT) for source in ((x, x_scale), (y, y_scale), (z, y_scale))]
    tiles = tiling(x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    out = new_floats(*x.shape[:-2], parts.term_count or parts.signal_count, *x.shape[-2:])
    _loops.pixel_formula(
        sources[0].planes * tiles.down * tiles.across,
        *(*sources, tiles, vectors_of(constants), out),
        *(Scratch(3 * line), Scratch(3 * parts.signal_count * line)),
        variant=(parts, len(constants), line),
    )
    return out
