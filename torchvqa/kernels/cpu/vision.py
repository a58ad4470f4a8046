"""WQA: the wavelet with its masking, and the entropy of blocks."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import MIRROR, Grid, Scratch, new_floats, planes_of, vectors_of
from torchvqa.backends.cpu.launch import launch
from torchvqa.backends.cpu.tiles import WAVELET_ROWS, line_for, tiling
from torchvqa.backends.samples import Scale
from torchvqa.ops.distortion.vision import ENTROPY_BLOCK
from torchvqa.ops.windows.wavelets import CDF97_HALVES

_TILE_ROWS, _TILE_COLUMNS = 136, 256  # of a band


def wavelet_errors(
    x: Tensor, y: Tensor, x_slopes: Tensor, y_slopes: Tensor, x_scale: Scale, y_scale: Scale, level: int,
    low_gain: float, straight: float, diagonal: float, _: bool,
) -> tuple[Tensor, ...]:  # fmt: skip
    size = (x.shape[1] + 1) // 2, (x.shape[2] + 1) // 2
    tiles, line = tiling(size, _TILE_ROWS, _TILE_COLUMNS), line_for(_TILE_COLUMNS + 4)
    out = tuple(new_floats(len(x), *size) for _ in range(3))
    launch(
        "vision.wavelet_errors",
        len(x) * tiles.down * tiles.across,
        *(planes_of(x, x_scale, MIRROR), planes_of(y, y_scale, MIRROR), tiles),
        *(
            x_slopes.float().contiguous(),
            y_slopes.float().contiguous(),
            Grid(*size, *x_slopes.shape[1:]),
            level,
        ),
        *(vectors_of(CDF97_HALVES), float(low_gain), float(straight), float(diagonal), *out),
        *(Scratch(4 * WAVELET_ROWS * line), Scratch(4 * line), Scratch(8 * line), Scratch(2 * line)),
        variant=(line,),
    )
    return out


def block_entropy(samples: Tensor, scale: Scale) -> Tensor:
    rows, columns = (side // ENTROPY_BLOCK for side in samples.shape[1:])
    out, line = new_floats(len(samples), rows, columns), line_for(columns * ENTROPY_BLOCK)
    spare = Scratch(ENTROPY_BLOCK * line), Scratch(ENTROPY_BLOCK * line)
    launch(
        "entropy.block_entropy", len(out) * rows, planes_of(samples, scale), rows, columns, out, line, *spare
    )
    return out
