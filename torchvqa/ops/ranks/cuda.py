"""Worst-percentile pooling. A program finds its row's last value that counts, two bits at a time."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel, launch

_AT_ONCE, _WARPS = 4096, 16


@inlined
def ordered(bits: Lanes) -> Lanes:
    """The bits of floats as integers in the floats' order, and back."""
    return tl.where(bits < 0, bits ^ 0x7FFFFFFF, bits)


@inlined
def _read(row: Pointer, done: Lanes, length: int, sign: float, AT_ONCE: tl.constexpr) -> Lanes:
    """Values and their keys. Past the row's end, no key is below any other."""
    index = done + tl.arange(0, AT_ONCE)
    values = tl.load(row + index, index < length, 0.0) * sign
    return values, tl.where(index < length, ordered(values.to(tl.int32, bitcast=True)), 0x7FFFFFFF)


@kernel
def _lowest_mean(
    values: Pointer, length: int, count: int, sign: float, means: Pointer, AT_ONCE: tl.constexpr
) -> None:
    row = values + tl.program_id(0).to(tl.int64) * length
    # The greatest key with fewer than `count` below it, and how many those are.
    bound, below = tl.full((), -(1 << 31), tl.int64), tl.full((), 0, tl.int32)
    for digit in range(16):
        step = tl.full((), 1 << 30, tl.int64) >> 2 * digit
        pivots = (bound + step).to(tl.int32), (bound + 2 * step).to(tl.int32), (bound + 3 * step).to(tl.int32)
        first = tl.full((AT_ONCE,), 0, tl.int32)
        second, third = first, first
        for done in range(0, length, AT_ONCE):
            keys = _read(row, done, length, sign, AT_ONCE)[1]
            first += (keys < pivots[0]).to(tl.int32)
            second += (keys < pivots[1]).to(tl.int32)
            third += (keys < pivots[2]).to(tl.int32)
        found = tl.sum(first, 0), tl.sum(second, 0), tl.sum(third, 0)
        for quarter in tl.static_range(3):
            bound = tl.where(found[quarter] < count, bound + step, bound)
            below = tl.where(found[quarter] < count, found[quarter], below)

    total = tl.full((AT_ONCE,), 0, tl.float32)
    for done in range(0, length, AT_ONCE):
        numbers, keys = _read(row, done, length, sign, AT_ONCE)
        total += tl.where((keys < bound.to(tl.int32)) | (numbers != numbers), numbers, 0.0)
    tied = ordered(bound.to(tl.int32)).to(tl.float32, bitcast=True).to(tl.float64) * (count - below)
    tl.store(
        means + tl.program_id(0), ((tl.sum(total, 0).to(tl.float64) + tied) / count).to(tl.float32) * sign
    )


def extreme_mean(values: Tensor, count: int, largest: bool) -> Tensor:
    means, sign = new_floats(values, *values.shape[:-1]), -1.0 if largest else 1.0
    dense = values.float().contiguous()
    launch(_lowest_mean, means.numel(), dense, values.shape[-1], count, sign, means, _AT_ONCE, warps=_WARPS)
    return means
