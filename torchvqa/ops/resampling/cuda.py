"""Weighted sums of rows or of columns, by a table with `taps` entries for each output."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, Stride, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import planes_of
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Scale


@kernel
def _mix(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    index: Pointer, weights: Pointer, taps: int, across: int, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    for step in range(rows):
        row = top + step
        exists, entry = live & (row < height), tl.where(across != 0, column, row) * taps
        start = x + plane * x_plane + tl.where(across != 0, row.to(tl.int64) * x_row, column)
        total = tl.full((LANES,), 0, tl.float32)
        for tap in range(taps):
            at = tl.load(index + entry + tap, exists, 0) * tl.where(across != 0, 1, x_row)
            value = tl.load(start + at, exists, 0).to(tl.float32) * x_gain + x_offset
            total += value * tl.load(weights + entry + tap, exists, 0.0)
        tl.store(out + place_of(plane, row, column, height, width), total, exists)


def mix(samples: Tensor, index: Tensor, weights: Tensor, scale: Scale, across: bool) -> Tensor:
    size = (samples.shape[-2], len(index)) if across else (len(index), samples.shape[-1])
    out = new_floats(samples, *samples.shape[:-2], *size)
    table = index.contiguous(), weights.float().contiguous()
    Strips.of(samples.shape[:-2].numel(), *size).launch(
        _mix, *planes_of(samples, scale), *table, index.shape[1], int(across), out
    )
    return out
