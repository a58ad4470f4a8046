"""Reads rows of planes, and what lies beyond their edges."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, inlined
from torchvqa.backends.samples import UNSCALED, Scale

# What lies beyond a plane: nothing that counts; zeros; its mirror image; that with the last sample twice; or
# its edge.
IGNORED, ZEROS, MIRROR, MIRROR_REPEATING_END, REPEAT = map(tl.constexpr, range(5))


def planes_of(samples: Tensor, scale: Scale = UNSCALED) -> tuple[Tensor, int, int, float, float]:
    """A *source* (..., H, W), as five arguments: its samples, two strides, and a gain and an offset."""
    height, width = samples.shape[-2:]
    strides = height * width, width
    if not samples.is_contiguous():
        samples = samples.reshape(-1, height, width)
        samples = samples if samples.stride(2) == 1 else samples.contiguous()
        strides = samples.stride(0), samples.stride(1)
    return samples, *strides, 1 / scale[0], float(scale[1])


@inlined
def as_float(sample: Lanes) -> Lanes:
    """From 32 bits it is one instruction. The compiler would go back to fewer, and then take three."""
    if sample.dtype.is_int():
        sample = tl.inline_asm_elementwise(
            "cvt.rn.f32.s32 $0, $1;", "=r,r", [sample.to(tl.int32)], tl.float32, True, 1
        )
    return sample


@inlined
def mirrored(index: Lanes, size: Lanes, EDGE: tl.constexpr) -> Lanes:
    """The sample that stands at an index. With `IGNORED` and `ZEROS`, that is the index."""
    if EDGE == REPEAT:
        index = tl.minimum(tl.maximum(index, 0), size - 1)
    elif EDGE >= MIRROR:
        period = tl.maximum(2 * size - (1 if EDGE == MIRROR_REPEATING_END else 2), 1)
        index = tl.abs(index) % period
        index = tl.minimum(index, period - index)
    return index


@inlined
def columns_from(first: Lanes, width: int, SIZE: tl.constexpr, EDGE: tl.constexpr) -> Lanes:
    """For `read_row`: the places of `SIZE` columns, each with whether it exists."""
    columns: Lanes = ()
    for tap in tl.static_range(SIZE):
        column = mirrored(first + tap, width, EDGE)
        columns = columns + ((column, (column >= 0) & (column < width)),)
    return columns


@inlined
def read_row(
    source: Lanes, plane: Lanes, row: Lanes, height: int, columns: Lanes, live: Lanes, EDGE: tl.constexpr
) -> Lanes:
    """A scaled sample for each of `columns`. With `IGNORED`, those of `live` lanes must exist."""
    samples, plane_stride, row_stride, gain, offset = source
    row = mirrored(row, height, EDGE)
    start = samples + (plane * plane_stride + row.to(tl.int64) * row_stride)
    if EDGE < MIRROR:
        live = live & (row >= 0) & (row < height)
    values: Lanes = ()
    for tap in tl.static_range(len(columns)):
        exists = live & columns[tap][1] if EDGE == ZEROS else live
        value = as_float(tl.load(start + columns[tap][0], exists, 0)) * gain + offset
        values = values + (tl.where(exists, value, 0.0) if EDGE == ZEROS else value,)
    return values
