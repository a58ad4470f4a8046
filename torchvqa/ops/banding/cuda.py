"""CAMBI: its flat samples, and its counts of codes in a window."""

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
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.banding.definition import FLAT_WINDOW, LARGEST_CODE, code_of, commonest
from torchvqa.ops.maths import constant

_code_of, _commonest = for_lanes(code_of), for_lanes(commonest)
_SIDE, _REACH, _LARGEST = map(tl.constexpr, (FLAT_WINDOW, FLAT_WINDOW // 2, LARGEST_CODE))
_AT_ONCE, _FIELD_BITS = tl.constexpr(4), tl.constexpr(16)  # steps whose counts share one integer
_LARGEST_WINDOW = 181  # its count fits a field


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


@kernel
def _banding_map(
    count: int, height: int, width: int, rows: int, marked: Pointer, window: int, steps: Pointer,
    step_count: int, brightest: float, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """Each lane looks at its whole window. A row of lanes with no flat sample is passed over."""
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    for row_number in range(rows):
        row = top + row_number
        place, exists = place_of(plane, row, column, height, width), live & (row < height)
        code, best = tl.load(marked + place, exists, -1.0), tl.full((LANES,), 0, tl.float32)
        counts = (code >= 0) & (code <= brightest)
        for first in range(0, step_count * tl.max(counts.to(tl.int32), 0), _AT_ONCE):
            same, brighter = tl.full((LANES,), 0, tl.int32), tl.full((LANES,), 0, tl.int64)
            darker = brighter
            down, across = -(window // 2), -(window // 2)
            for _ in range(window * window):
                inside = (row + down >= 0) & (row + down < height)
                inside = inside & (column + across >= 0) & (column + across < width)
                other = tl.load(marked + place + (down * width + across), counts & inside, -1.0)
                field = tl.abs(other - code).to(tl.int32) - first - 1
                is_near = (other >= 0) & (field >= 0) & (field < _AT_ONCE)
                one = is_near.to(tl.int64) << ((field & (_AT_ONCE - 1)) * _FIELD_BITS).to(tl.int64)
                same += (other == code).to(tl.int32)
                brighter += tl.where(other > code, one, 0)
                darker += tl.where(other < code, one, 0)
                is_last = across == window // 2
                down, across = tl.where(is_last, down + 1, down), tl.where(is_last, -across, across + 1)
            for at in tl.static_range(_AT_ONCE):
                entry, is_step = steps + 3 * (first + at), first + at < step_count
                weight = tl.load(entry, is_step, 0.0)
                least = tl.load(entry + 1, is_step, 0.0)
                greatest = tl.load(entry + 2, is_step, 0.0)
                most = tl.maximum(
                    (brighter >> at * _FIELD_BITS) & 0xFFFF, (darker >> at * _FIELD_BITS) & 0xFFFF
                ).to(tl.float32)
                score = weight * same * most / tl.maximum(same + most, 1.0)
                best = tl.where((code >= least) & (code <= greatest), tl.maximum(best, score), best)
        tl.store(out + place, best, exists)


def banding_map(marked: Tensor, window: int, steps: Taps) -> Tensor:
    if window > _LARGEST_WINDOW:
        raise NoKernelError
    out = new_floats(marked, *marked.shape)
    settings = window, constant(steps, out), len(steps) // 3, float(max(steps[2::3]))
    Strips.of(*marked.shape).launch(_banding_map, marked.float().contiguous(), *settings, out)
    return out
