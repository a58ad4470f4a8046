"""Operations that read one pixel at a time."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, kernel, new_floats, rounded
from torchvqa.backends.cuda.strips import (
    IGNORED,
    ZEROS,
    Strips,
    columns_from,
    place_of,
    planes_of,
    read_row,
    strip_of,
)
from torchvqa.backends.cuda.sums import plane_means, store_sums, strip_sums
from torchvqa.backends.samples import Scale


@kernel
def _squared_error(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: int, x_row: int, x_gain: float, x_offset: float,
    y: Pointer, y_plane: int, y_row: int, y_gain: float, y_offset: float,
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


@kernel
def _whole_numbers(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: int, x_row: int, x_gain: float, x_offset: float,
    factor: float, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    source = x, x_plane, x_row, x_gain, x_offset
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(column, width, 1, IGNORED)
    for step in range(rows):
        whole = rounded(read_row(source, plane, top + step, height, columns, live, IGNORED)[0] * factor)
        whole = tl.where(tl.abs(whole) < float("inf"), whole, 0.0)
        tl.store(
            out + place_of(plane, top + step, column, height, width), whole, live & (top + step < height)
        )


def whole_numbers(samples: Tensor, scale: Scale, factor: float) -> Tensor:
    out, strips = (
        new_floats(samples, *samples.shape),
        Strips.of(samples.shape[:-2].numel(), *samples.shape[-2:]),
    )
    strips.launch(_whole_numbers, *planes_of(samples, scale), float(factor), out)
    return out


@kernel
def _weighted_sums(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: int, x_row: int, x_gain: float, x_offset: float,
    y: Pointer, y_plane: int, y_row: int, y_gain: float, y_offset: float,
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
