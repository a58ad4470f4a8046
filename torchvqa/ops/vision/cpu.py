"""WQA's wavelet with its masking, on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import MIRROR, Grid, Scratch, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for, tiling
from torchvqa.backends.samples import Scale
from torchvqa.ops.wavelets import CDF97_HALVES

_loops = Loops(__package__)
WAVELET_ROWS = 10  # kept for the 9/7 wavelet: its nine, in pairs


_TILE_ROWS, _TILE_COLUMNS = 136, 256  # of a band


def wavelet_errors(
    x: Tensor, y: Tensor, x_slopes: Tensor, y_slopes: Tensor, x_scale: Scale, y_scale: Scale, level: int,
    low_gain: float, straight: float, diagonal: float, _: bool,
) -> tuple[Tensor, ...]:  # fmt: skip
    size = (x.shape[1] + 1) // 2, (x.shape[2] + 1) // 2
    tiles, line = tiling(size, _TILE_ROWS, _TILE_COLUMNS), line_for(_TILE_COLUMNS + 4)
    out = tuple(new_floats(len(x), *size) for _ in range(3))
    pair, tasks = (
        (planes_of(x, x_scale, MIRROR), planes_of(y, y_scale, MIRROR)),
        len(x) * tiles.down * tiles.across,
    )
    slopes = x_slopes.float().contiguous(), y_slopes.float().contiguous(), Grid(*size, *x_slopes.shape[1:])
    settings = level, vectors_of(CDF97_HALVES), float(low_gain), float(straight), float(diagonal)
    spare = [Scratch(count * line) for count in (4 * WAVELET_ROWS, 4, 8, 2)]
    _loops.wavelet_errors(tasks, *pair, tiles, *slopes, *settings, *out, *spare, variant=(line,))
    return out
