"""One level of WQA's 9/7 wavelet with its masking, on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import MIRROR, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Scale
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK
from torchvqa.ops.vision.definition import masked_error, wavelet_bands
from torchvqa.ops.wavelets import CDF97_HALVES

_BLOCK = tl.constexpr(ENTROPY_BLOCK)
_TAPS = tl.constexpr(CDF97_HALVES)
_bands, _masked_error = for_lanes(wavelet_bands), for_lanes(masked_error)


@inlined
def _across(pair: Lanes, plane: Lanes, row: Lanes, height: int, columns: Lanes, live: Lanes) -> Lanes:
    """The low and the high half of a row of x, then of y."""
    x = _bands(read_row(pair[0], plane, row, height, columns, live, MIRROR), _TAPS)
    return x + _bands(read_row(pair[1], plane, row, height, columns, live, MIRROR), _TAPS)


@inlined
def _down(rows: Lanes, HALF: tl.constexpr) -> Lanes:
    values: Lanes = ()
    for row in tl.static_range(9):
        values = values + (rows[row][HALF],)
    return _bands(values, _TAPS)


@kernel
def _wavelet_errors(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float, tall: int, wide: int,
    x_slopes: Pointer, y_slopes: Pointer, block_rows: int, block_columns: int, level: int,
    low_gain: float, straight: float, diagonal: float, x_low: Pointer, y_low: Pointer, errors: Pointer,
    LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of a band. A lane keeps the last seven rows of the input, filtered across."""
    pair = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(2 * column - 4, wide, 9, MIRROR)
    block_column = tl.minimum((column << level) // _BLOCK, block_columns - 1)
    kept = ((tl.full((LANES,), 0, tl.float32),) * 4,) * 7
    for step in range(-4, rows):
        row = top + step
        nine = kept + (
            _across(pair, plane, 2 * row + 3, tall, columns, live),
            _across(pair, plane, 2 * row + 4, tall, columns, live),
        )
        kept = nine[2:]
        if step >= 0:
            exists, block_row = live & (row < height), tl.minimum((row << level) // _BLOCK, block_rows - 1)
            block = place_of(plane, block_row, block_column, block_rows, block_columns)
            p, q = tl.load(x_slopes + block, exists, 0.0), tl.load(y_slopes + block, exists, 0.0)
            a, b = _down(nine, 0) + _down(nine, 1), _down(nine, 2) + _down(nine, 3)
            error = _masked_error(a[1] - b[1], a[1], b[1], p, q, straight)
            error += _masked_error(a[2] - b[2], a[2], b[2], p, q, straight)
            error = (error + _masked_error(a[3] - b[3], a[3], b[3], p, q, diagonal)) * (1 / 3)
            if low_gain != 0:
                error += _masked_error(a[0] - b[0], a[0], b[0], p, q, low_gain)
            place = place_of(plane, row, column, height, width)
            tl.store(errors + place, error, exists)
            tl.store(x_low + place, a[0], exists)
            tl.store(y_low + place, b[0], exists)


def wavelet_errors(
    x: Tensor, y: Tensor, x_slopes: Tensor, y_slopes: Tensor, x_scale: Scale, y_scale: Scale, level: int,
    low_gain: float, straight: float, diagonal: float, _: bool,
) -> tuple[Tensor, ...]:  # fmt: skip
    size = (x.shape[1] + 1) // 2, (x.shape[2] + 1) // 2
    out = tuple(new_floats(x, len(x), *size) for _ in range(3))
    Strips.of(len(x), *size).launch(
        _wavelet_errors,
        *(*planes_of(x, x_scale), *planes_of(y, y_scale), *x.shape[1:]),
        *(x_slopes.float().contiguous(), y_slopes.float().contiguous(), *x_slopes.shape[1:], level),
        *(float(low_gain), float(straight), float(diagonal), *out),
    )
    return out
