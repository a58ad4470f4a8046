"""Formulas of each pixel and its neighbours."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import REPEAT, Scratch, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import launch
from torchvqa.backends.cpu.tiles import line_for, tiling
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.pixel_formulas import COUNTS

_TILE_ROWS, _TILE_COLUMNS = 64, 1024


def pixel_formula(
    x: Tensor, y: Tensor, z: Tensor, x_scale: Scale, y_scale: Scale, formula: str, constants: Taps
) -> Tensor:
    counts, line, constants = COUNTS[formula], line_for(_TILE_COLUMNS + 2), tuple(constants) or (0.0,)
    sources = [planes_of(*each, REPEAT) for each in ((x, x_scale), (y, y_scale), (z, y_scale))]
    tiles = tiling(x.shape[-2:], _TILE_ROWS, _TILE_COLUMNS)
    out = new_floats(*x.shape[:-2], counts.terms or counts.signals, *x.shape[-2:])
    launch(
        "neighbourhoods.pixel_formula",
        sources[0].planes * tiles.down * tiles.across,
        *(*sources, tiles, vectors_of(constants), out),
        *(Scratch(3 * line), Scratch(3 * counts.signals * line)),
        variant=(formula, len(constants), line),
    )
    return out
