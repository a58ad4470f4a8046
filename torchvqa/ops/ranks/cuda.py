"""Worst-percentile pooling. It finds a row's last value that counts, four bits at a time.

A long row is cut into pieces, and each digit is a launch: its programs count their pieces' values below the
digit's pivots, and those of the next launch add the counts up. One program does all for a short row.
"""

import torch
import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel, launch
from torchvqa.backends.cuda.sums import plane_sums

_LONGEST_WHOLE, _SHORTEST_PIECE, _WARPS = 1 << 15, 1 << 13, 8
_AT_ONCE, _LOADS, _MOST_PIECES = tl.constexpr(256), tl.constexpr(4), tl.constexpr(128)
_BITS, _PIVOTS, _DIGITS = tl.constexpr(4), tl.constexpr(16), tl.constexpr(8)


@inlined
def ordered(bits: Lanes) -> Lanes:
    """The bits of floats as integers in the floats' order, and back."""
    return tl.where(bits < 0, bits ^ 0x7FFFFFFF, bits)


@inlined
def _read(piece: Lanes, done: Lanes) -> Lanes:
    """Values and their keys. Past the piece's end, no key is below any other."""
    start, length, sign = piece
    index = done + tl.arange(0, _AT_ONCE)
    values = tl.load(start + index, index < length, 0.0) * sign
    return values, tl.where(index < length, ordered(values.to(tl.int32, bitcast=True)), 0x7FFFFFFF)


@inlined
def _pivots(bound: Lanes, digit: Lanes) -> Lanes:
    return bound + (tl.arange(0, _PIVOTS) << 32 - _BITS * (digit + 1))


@inlined
def _bound_after(counts: Pointer, pieces: int, count: int, digits: Lanes) -> Lanes:
    """The greatest key of so many `digits` that has fewer than `count` below it, and how many those are."""
    bound, below = tl.full((), -(1 << 31), tl.int32), tl.full((), 0, tl.int32)
    piece = tl.arange(0, _MOST_PIECES)[:, None]
    for digit in range(digits):
        places = (digit * pieces + piece) * _PIVOTS + tl.arange(0, _PIVOTS)[None, :]
        totals = tl.sum(tl.load(counts + places, piece < pieces, 0), 0)
        below = tl.max(tl.where(totals < count, totals, 0), 0)
        bound = tl.max(tl.where(totals < count, _pivots(bound, digit), bound), 0)
    return bound, below


@kernel
def _lowest_mean(
    values: Pointer, length: int, pieces: int, piece_length: int, count: int, sign: float,
    first_digit: int, last_digit: int, all_counts: Pointer, shares: Pointer,
) -> None:  # fmt: skip
    """The step after the last digit gives each piece's share of the mean."""
    row, number = (tl.program_id(0) // pieces).to(tl.int64), tl.program_id(0) % pieces
    own_length = tl.minimum(piece_length, length - number * piece_length)
    piece = values + (row * length + number * piece_length), own_length, sign
    counts = all_counts + row * pieces * (_DIGITS * _PIVOTS)
    for digit in range(first_digit, last_digit + 1):
        bound, below = _bound_after(counts, pieces, count, digit)
        if digit < _DIGITS:
            pivots, found = _pivots(bound, digit)[:, None], tl.full((_PIVOTS, _AT_ONCE), 0, tl.int32)
            for done in range(0, own_length, _LOADS * _AT_ONCE):
                for load in tl.static_range(_LOADS):  # which wait for memory together
                    found += (_read(piece, done + load * _AT_ONCE)[1][None, :] < pivots).to(tl.int32)
            tl.store(counts + (digit * pieces + number) * _PIVOTS + tl.arange(0, _PIVOTS), tl.sum(found, 1))
            tl.debug_barrier()
        else:
            total = tl.full((_AT_ONCE,), 0, tl.float64)
            for done in range(0, own_length, _AT_ONCE):
                numbers, keys = _read(piece, done)
                total += tl.where((keys < bound) | (numbers != numbers), numbers, 0.0).to(tl.float64)
            tied = ordered(bound).to(tl.float32, bitcast=True).to(tl.float64) * (count - below)
            share = (tl.sum(total, 0) + tl.where(number == 0, tied, 0.0)) / count
            tl.store(shares + tl.program_id(0), share.to(tl.float32) * sign)


def extreme_mean(values: Tensor, count: int, largest: bool) -> Tensor:
    batch, length, steps = values.shape[:-1], values.shape[-1], _DIGITS.value + 1
    pieces = 1 if length <= _LONGEST_WHOLE else min(length // _SHORTEST_PIECE, _MOST_PIECES.value)
    at_once = steps if pieces == 1 else 1
    shares = new_floats(values, *batch) if pieces == 1 else new_floats(values, batch.numel(), pieces, 1)
    counts = shares.new_empty(batch.numel(), _DIGITS.value, pieces, _PIVOTS.value, dtype=torch.int32)
    settings = (
        values.float().contiguous(),
        length,
        pieces,
        -(-length // pieces),
        count,
        -1.0 if largest else 1.0,
    )
    for first in range(0, steps, at_once):
        launch(
            _lowest_mean, shares.numel(), *settings, first, first + at_once - 1, counts, shares, warps=_WARPS
        )
    return shares if pieces == 1 else plane_sums(shares).view(batch)
