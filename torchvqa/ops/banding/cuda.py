"""CAMBI: its flat samples, and its counts of codes in a window."""

import torch
import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import (
    Lanes,
    Pointer,
    Stride,
    for_lanes,
    inlined,
    new_floats,
    own_zero,
    rounded,
)
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import REPEAT, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import WARP, Strips, place_of, strip_of
from torchvqa.backends.cuda.wide import WideStrips, wide_strip_of
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.banding.definition import FLAT_WINDOW, LARGEST_CODE, code_of, commonest
from torchvqa.ops.maths import constant

_code_of, _commonest = for_lanes(code_of), for_lanes(commonest)
_SIDE, _REACH, _LARGEST = map(tl.constexpr, (FLAT_WINDOW, FLAT_WINDOW // 2, LARGEST_CODE))
_LARGEST_WINDOW = 181  # its count fits a bin of 16 bits


@inlined
def _ten_bits(samples: Lanes, gain: float) -> Lanes:
    codes: Lanes = ()
    for at in tl.static_range(len(samples)):
        code = tl.floor(rounded(samples[at]) * gain + 0.5)
        codes = codes + (tl.where(code > 0, tl.minimum(code, _LARGEST), 0.0),)
    return codes


@kernel
def _marked_codes(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    to_ten_bits: float, undithers: int, bound: int, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The codes lag one row behind those read, the flat samples two, and the result five."""
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    source, zero = (x, x_plane, x_row, x_gain, x_offset), tl.full((LANES,), 0, tl.float32)
    columns = columns_from(column - _REACH, width, _SIDE + 2, REPEAT)
    older, above, flats, recent = (zero,) * 9, (zero,) * 8, (zero,) * 7, (own_zero(LANES),) * 4
    for step in range(rows + 2 * _REACH + 2):
        row = top - _REACH + step
        newer = _ten_bits(read_row(source, plane, row, height, columns, live, REPEAT), to_ten_bits)
        codes: Lanes = ()
        for at in tl.static_range(_SIDE + 1):
            mean = tl.floor((older[at] + older[at + 1] + newer[at] + newer[at + 1]) * 0.25)
            codes = codes + (tl.where(undithers != 0, mean, older[at]),)
        flat = zero
        for at in tl.static_range(_SIDE):
            exists = (
                (column - _REACH + at >= 0) & (column - _REACH + at < width) & (row >= 2) & (row - 2 < height)
            )
            flat += tl.where(exists & (above[at] == above[at + 1]) & (above[at] == codes[at]), 1.0, 0.0)
        flats = flat, flats[0], flats[1], flats[2], flats[3], flats[4], flats[5]
        recent = above[_REACH], recent[0], recent[1], recent[2]
        total = flats[0] + flats[1] + flats[2] + flats[3] + flats[4] + flats[5] + flats[6]
        done = row - _REACH - 2
        marked = tl.where(total > bound, recent[_REACH], -1 - recent[_REACH])
        tl.store(
            out + place_of(plane, done, column, height, width), marked, live & (done >= top) & (done < height)
        )
        older, above = newer, codes


def marked_codes(samples: Tensor, scale: Scale, to_ten_bits: float, undithers: bool, bound: int) -> Tensor:
    out, settings = new_floats(samples, *samples.shape), (float(to_ten_bits), int(undithers), bound)
    Strips.of(*samples.shape).launch(_marked_codes, *planes_of(samples, scale), *settings, out)
    return out


@kernel
def _modes(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    stride: int, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    source, same = (x, x_plane, x_row * stride, x_gain, x_offset), tl.full((LANES,), 0, tl.float32)
    near = columns_from(column - 1, width, 3, REPEAT)
    columns = (near[0][0] * stride, live), (near[1][0] * stride, live), (near[2][0] * stride, live)
    upper, middle = own_zero(LANES), own_zero(LANES)
    for step in range(rows + 2):
        row = top + step - 2
        below = read_row(source, plane, row + 1, height, columns, live, REPEAT)
        lower = _commonest(_code_of(below[0]), _code_of(below[1]), _code_of(below[2]))
        code = _commonest(upper, middle, lower)
        result = tl.where((row == 0) | (row == height - 1), same, tl.where(same < 0, -1 - code, code))
        tl.store(
            out + place_of(plane, row, column, height, width), result, live & (row >= top) & (row < height)
        )
        upper, middle, same = middle, lower, below[1]


def modes(marked: Tensor, halves: bool) -> Tensor:
    out = new_floats(marked, len(marked), *[-(-side // (1 + halves)) for side in marked.shape[1:]])
    Strips.of(*out.shape).launch(_modes, *planes_of(marked), 1 + halves, out)
    return out


@inlined
def _counted_rows(first: Pointer, rows: Lanes, width: int, live: Lanes, brightest: float) -> Lanes:
    """The run of a strip's rows from the first to the last that has a flat sample where a step shows."""
    start, stop = tl.full((WARP,), 1 << 30, tl.int32), tl.full((WARP,), 0, tl.int32)
    for row in range(rows):
        code = tl.load(first + row * width, live, -1.0)
        counts = (code >= 0) & (code <= brightest)
        start, stop = tl.where(counts, tl.minimum(start, row), start), tl.where(counts, row + 1, stop)
    return tl.min(start, 0), tl.max(stop, 0)


@inlined
def _slide(
    own: Pointer, bins: int, line: Pointer, column: Lanes, width: int, window: int,
    enters: Lanes, leaves: Lanes,
) -> None:  # fmt: skip
    """The row at `line` enters each lane's histogram, and the one a window above it leaves."""
    for near in range(-(window // 2), window // 2 + 1):
        exists = (column + near).to(tl.uint32) < width
        new = tl.load(line + column + near, exists & enters, -1.0).to(tl.int32)
        old = tl.load(line - window * width + column + near, exists & leaves, -1.0).to(tl.int32)
        adds, takes = (new != old) & (new.to(tl.uint32) < bins), (new != old) & (old.to(tl.uint32) < bins)
        more, fewer = tl.load(own + new * WARP, adds, 0) + 1, tl.load(own + old * WARP, takes, 0) - 1
        tl.store(own + new * WARP, more, adds)
        tl.store(own + old * WARP, fewer, takes)


@inlined
def _strongest_step(own: Pointer, code: Lanes, counts: Lanes, steps: Pointer, step_count: int) -> Lanes:
    bin_of_code = own + code.to(tl.int32) * WARP
    same, best = tl.load(bin_of_code, counts, 1).to(tl.float32), tl.full((WARP,), 0, tl.float32)
    for step in range(1, step_count + 1):
        entry = steps + 3 * (step - 1)
        shows = counts & (code >= tl.load(entry + 1)) & (code <= tl.load(entry + 2))
        darker = tl.load(bin_of_code - step * WARP, shows & (code >= step), 0)
        other = tl.maximum(tl.load(bin_of_code + step * WARP, shows, 0), darker).to(tl.float32)
        best = tl.maximum(best, tl.load(entry) * same * other / (same + other))
    return best


@kernel
def _banding_map(
    height: int, width: int, rows: int, marked: Pointer, window: int, steps: Pointer, step_count: int,
    brightest: float, histograms: Pointer, bins: int, out: Pointer, WIDE: tl.constexpr,
) -> None:  # fmt: skip
    """Each lane slides a histogram of its own down its column. Lanes' bins for one code lie side by side."""
    plane, top, rows, _, column = wide_strip_of(height, width, rows, WIDE)
    own = histograms + tl.program_id(0).to(tl.int64) * bins * WARP + tl.arange(0, WARP)
    corner, live, reach = (plane * height + top) * width, column < width, window // 2
    start, stop = _counted_rows(marked + corner + column, rows, width, live, brightest)
    for number in range(bins if start < stop else 0):
        tl.store(own + number * WARP, 0)
    for row in range(tl.minimum(start - 2 * reach, 0), rows):
        place, best = corner + row * width, tl.full((WARP,), 0, tl.float32)
        if (row >= start - 2 * reach) & (row < stop):
            enters = (top + row + reach >= 0) & (top + row + reach < height)
            leaves = (row > start) & (top + row > reach)
            _slide(own, bins, marked + place + reach * width, column, width, window, enters, leaves)
            if row >= start:
                code = tl.load(marked + place + column, live, -1.0)
                best = _strongest_step(own, code, (code >= 0) & (code <= brightest), steps, step_count)
        tl.store(out + place + column, best, live & (row >= 0))


def banding_map(marked: Tensor, window: int, steps: Taps) -> Tensor:
    if window > _LARGEST_WINDOW:
        raise NoKernelError
    (count, height, width), brightest = marked.shape, min(max(steps[2::3]), LARGEST_CODE)
    strips, bins = WideStrips(count, height, width, 1), int(brightest) + len(steps) // 3 + 1
    out = new_floats(marked, count, height, width)
    histograms = out.new_empty(count * strips.in_a_plane, bins, WARP.value, dtype=torch.int16)
    settings = window, constant(steps, out), len(steps) // 3, float(brightest)
    strips.launch(_banding_map, marked.float().contiguous(), *settings, histograms, bins, out)
    return out
