"""Weighted means on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, Stride
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import ZEROS, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, strip_of
from torchvqa.backends.cuda.sums import plane_means, store_sums, strip_sums


@kernel
def _weighted_sums(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    sums: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns, products = columns_from(column, width, 1, ZEROS), tl.full((LANES,), 0, tl.float32)
    weights, values = products, products
    for step in range(rows):
        value = read_row(first, plane, top + step, height, columns, live, ZEROS)[0]
        weight = read_row(second, plane, top + step, height, columns, live, ZEROS)[0]
        products, weights, values = products + value * weight, weights + weight, values + value
    store_sums(sums, (products, weights, values), plane, count, LANES)


def weighted_means(x: Tensor, y: Tensor) -> tuple[Tensor, ...]:
    strips = Strips.of(x.shape[:-2].numel(), *x.shape[-2:])
    sums = strip_sums(x, strips, 3)
    strips.launch(_weighted_sums, *planes_of(x), *planes_of(y), sums)
    return tuple(plane_means(sums, strips, x.shape[:-2]))
