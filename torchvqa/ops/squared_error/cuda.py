"""The squared error on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, Stride
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import IGNORED, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, strip_of
from torchvqa.backends.cuda.sums import plane_means, store_sums, strip_sums
from torchvqa.backends.samples import Scale


@kernel
def _squared_error(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    sums: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns, total = columns_from(column, width, 1, IGNORED), tl.full((LANES,), 0, tl.float32)
    for step in range(rows):
        error = read_row(first, plane, top + step, height, columns, live, IGNORED)[0]
        error -= read_row(second, plane, top + step, height, columns, live, IGNORED)[0]
        total += tl.where(live & (top + step < height), error * error, 0.0)
    store_sums(sums, (total,), plane, count, LANES)


def squared_error(x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale) -> Tensor:
    strips = Strips.of(x.shape[:-2].numel(), *x.shape[-2:])
    sums = strip_sums(x, strips, 1)
    strips.launch(_squared_error, *planes_of(x, x_scale), *planes_of(y, y_scale), sums)
    return plane_means(sums, strips, x.shape[:-2])[0]
