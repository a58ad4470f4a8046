"""One level of ADM."""

import torch
from torch import Tensor

from torchvqa.kernels.cpu.arguments import MIRROR_REPEATING_END, Scratch, planes_of
from torchvqa.kernels.cpu.decimation import Decimation
from torchvqa.kernels.cpu.launch import launch
from torchvqa.kernels.cpu.sums import plane_sums, tile_sums
from torchvqa.kernels.cpu.tiles import line_for, tiling
from torchvqa.ops.distortion.adm import border_of
from torchvqa.ops.pixels.codes import Scale
from torchvqa.ops.windows.wavelets import DB2

_TILE_ROWS, _TILE_COLUMNS = 64, 160
_SCRATCH_LINES = (8, 8, 4, 4, 21, 12)  # see the kernel


def adm_level(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, straight: float, diagonal: float, gain_limit: float,
    with_added: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    height, width = (x.shape[-2] + 1) // 2, (x.shape[-1] + 1) // 2
    above, beside = border_of(height), border_of(width)
    tiles = tiling((height - 2 * above, width - 2 * beside), _TILE_ROWS, _TILE_COLUMNS)
    sums, line = (
        tile_sums(len(x) * tiles.down * tiles.across, 9 if with_added else 6),
        line_for(tiles.columns + 3),
    )
    launch(
        "adm.cubes",
        len(sums),
        planes_of(x, x_scale, MIRROR_REPEATING_END),
        planes_of(y, y_scale, MIRROR_REPEATING_END),
        tiles,
        above,
        beside,
        float(straight),
        float(diagonal),
        float(gain_limit),
        with_added,
        sums,
        line,
        *[Scratch(count * line) for count in _SCRATCH_LINES],
    )
    taps, offset = DB2[0]
    low = Decimation(taps, (offset, offset), (height, width), MIRROR_REPEATING_END)
    cubes = torch.stack(plane_sums(sums, x.shape[:1]), -1).view(len(x), -1, 3)
    return cubes, low.of(x, x_scale), low.of(y, y_scale)
