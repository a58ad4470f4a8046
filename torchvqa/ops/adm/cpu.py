"""One level of ADM."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.backends.cpu.arguments import MIRROR_REPEATING_END, Scratch, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.sums import plane_sums, tile_sums
from torchvqa.backends.cpu.tiles import line_for, tiling
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import Scale
from torchvqa.ops.adm.definition import border_of
from torchvqa.ops.decimation.cpu import Decimation
from torchvqa.ops.wavelets import DB2

_loops, _gradient_loops = Loops(__package__), Loops(__package__, "gradient_loops")
_TILE_ROWS, _TILE_COLUMNS = 64, 160
_SCRATCH_LINES = (8, 8, 4, 4, 21, 12)  # see the kernel
_GRADIENT_TILE, _GRADIENT_PLANES = (28, 112), (9, 2, 2, 2)


def adm_level(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, straight: float, diagonal: float, gain_limit: float,
    with_added: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    height, width = (x.shape[-2] + 1) // 2, (x.shape[-1] + 1) // 2
    above, beside = border_of(height), border_of(width)
    tiles = tiling((height - 2 * above, width - 2 * beside), _TILE_ROWS, _TILE_COLUMNS)
    sums = tile_sums(len(x) * tiles.down * tiles.across, 9 if with_added else 6)
    line = line_for(tiles.columns + 3)
    pair = planes_of(x, x_scale, MIRROR_REPEATING_END), planes_of(y, y_scale, MIRROR_REPEATING_END)
    settings = float(straight), float(diagonal), float(gain_limit), with_added
    spare = [Scratch(count * line) for count in _SCRATCH_LINES]
    _loops.cubes(len(sums), *pair, tiles, above, beside, *settings, sums, line, *spare)
    taps, offset = DB2[0]
    low = Decimation(taps, (offset, offset), (height, width), MIRROR_REPEATING_END)
    cubes = torch.stack(plane_sums(sums, x.shape[:1]), -1).view(len(x), -1, 3)
    return cubes, low.of(x, x_scale), low.of(y, y_scale)


def adm_level_backward(
    side: int, upstream: Sequence[Tensor | None], x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale,
    straight: float, diagonal: float, gain_limit: float, _with_added: bool,
) -> Tensor:  # fmt: skip
    height, width = (x.shape[-2] + 1) // 2, (x.shape[-1] + 1) // 2
    above, beside = border_of(height), border_of(width)
    if not (above and beside):  # masking would read past so small a band
        raise NoKernelError
    by_bands, by_cubes = (
        torch.from_numpy(np.zeros(shape, np.float32))
        for shape in ((len(x), 4, height, width), (len(x), 3, 3))
    )
    if (by_low := upstream[1 + side]) is not None:
        by_bands[:, 0] = by_low
    if upstream[0] is not None:
        by_cubes[:, : upstream[0].shape[1]] = upstream[0]
        tiles = tiling((height - 2 * above + 2, width - 2 * beside + 2), *_GRADIENT_TILE)
        line = line_for(tiles.columns + 5)
        area = (tiles.rows + 4) * line
        _gradient_loops.details(
            len(x) * tiles.down * tiles.across,
            *(planes_of(x, x_scale, MIRROR_REPEATING_END), planes_of(y, y_scale, MIRROR_REPEATING_END)),
            *(tiles, above, beside, float(straight), float(diagonal), float(gain_limit), side),
            *(by_cubes, by_bands, line, area),
            *[Scratch(count * line) for count in _SCRATCH_LINES[:4]],
            *[Scratch(count * area) for count in _GRADIENT_PLANES],
        )
    (low, offset), (high, _) = DB2
    bands = Decimation(low, (offset, offset), (height, width), MIRROR_REPEATING_END)
    return bands.gradient(by_bands, (x, y)[side], (x_scale, y_scale)[side], high)
