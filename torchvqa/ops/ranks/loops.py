"""The mean of a row's smallest values, with no copy of the row.

A bisection finds the value that parts them from the rest. A sample gives it a start, and once few values
are left in doubt, it goes on among those alone. It counts in keys: integers in the order of the floats.
"""

from typing import Any, NamedTuple

import numpy as np

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled, inlined
from torchvqa.backends.cpu.loops.lanes import Lanes, first_lanes, in_any, splat, total, where
from torchvqa.backends.cpu.loops.memory import load, load_each, load_first
from torchvqa.backends.cpu.processor import LANES

_RUN = 4096  # values that are added in float32, before float64 takes over
_INFINITY_BITS = 0x7F800000
_SAMPLE, _MARGIN = 2048, 32  # its size, and how many of its ranks a guess may be off


class _Bracket(NamedTuple):
    """Two keys, and how many values lie below each."""

    low: int
    high: int
    below_low: int
    below_high: int


@inlined
def _value_of(key: int) -> Any:
    """Floats in their order: the bits of a magnitude grow with it."""
    magnitude = np.int32(abs(key)).view(np.float32)
    return -magnitude if key < 0 else magnitude


@compiled
def _count_below(values: Array, start: int, stop: int, sign: float, bound: float) -> int:
    count, whole = 0, stop - (stop - start) % (4 * LANES)
    for first in range(start, whole, _RUN):
        counts = splat(0)
        for at in range(first, min(first + _RUN, whole), 4 * LANES):
            a, b, c, d = load_each(values, at, LANES, 4)
            some = where(a * sign < bound, 1, 0) + where(b * sign < bound, 1, 0)
            counts += some + (where(c * sign < bound, 1, 0) + where(d * sign < bound, 1, 0))
        count += int(total(counts))
    for at in range(whole, stop):
        count += values[at] * sign < bound
    return count


@inlined
def _tried(bracket: _Bracket, key: int, found: int, count: int) -> _Bracket:
    """Narrowed at a key that `found` values lie below. At most `count` stay below its low end."""
    if found <= count:
        return _Bracket(key, bracket.high, found, bracket.below_high)
    return _Bracket(bracket.low, key, bracket.below_low, found)


@compiled
def _bisect(
    values: Array, start: int, stop: int, sign: float, count: int, bracket: _Bracket, doubt: int
) -> _Bracket:
    """Until at most `doubt` values lie within the bracket, or it is exact."""
    while (
        bracket.below_low < count
        and bracket.high - bracket.low > 1
        and bracket.below_high - bracket.below_low > doubt
    ):
        key = (bracket.low + bracket.high) >> 1
        bracket = _tried(bracket, key, _count_below(values, start, stop, sign, _value_of(key)), count)
    return bracket


@inlined
def _signed(values: Array, at: int, stop: int, sign: float, filler: float) -> Lanes:
    if stop - at >= LANES:
        return load(values, at) * sign
    return where(first_lanes(stop - at), load_first(values, at, stop - at) * sign, filler)


@inlined
def _gather(values: Array, start: int, stop: int, sign: float, bracket: _Bracket, spare: Array) -> int:
    """Copy the values within the bracket, and give their number. One more place may be written."""
    low, high, found = _value_of(bracket.low), _value_of(bracket.high), 0
    for at in range(start, stop, LANES):
        some = _signed(values, at, stop, sign, high)
        if in_any(where(low <= some, some, high) < high):
            for index in range(at, min(at + LANES, stop)):
                spare[np.uint64(found)] = value = values[np.uint64(index)] * sign
                found += (low <= value) & (value < high)
    return found


@compiled
def _sum_below(values: Array, start: int, stop: int, sign: float, bound: float) -> tuple[float, int, int]:
    """Of the values below `bound`, and of NaN; how many those are; and how many with the bound itself."""
    result, below, ties = 0.0, 0, 0
    for first in range(start, stop, _RUN):
        sums = counts = equals = splat(0)
        for at in range(first, min(first + _RUN, stop), LANES):
            value = _signed(values, at, stop, sign, bound)
            sums += where(bound <= value, 0, value)
            counts, equals = counts + where(bound <= value, 0, 1), equals + where(value == bound, 1, 0)
        result, below, ties = result + total(sums), below + int(total(counts)), ties + int(total(equals))
    return result, below, below + ties - (start - stop) % LANES  # less the last vector's filling


@inlined
def _with_ties(result: float, tied: int, bound: float) -> float:
    return result + tied * np.float64(bound) if tied else result


@compiled
def extreme_mean(
    task: int, values: Array, length: int, count: int, sign: float, means: Array, spare: Array
) -> None:
    """Of the `count` smallest of sign · value."""
    start, stop, one = task * length, (task + 1) * length, np.float32(1)
    bracket = _Bracket(-_INFINITY_BITS, _INFINITY_BITS + 1, 0, length)
    if length >= len(spare):
        for index in range(_SAMPLE):
            spare[index] = values[start + index * length // _SAMPLE] * sign
        whole = _Bracket(bracket.low, bracket.high, 0, _SAMPLE)
        lower = _bisect(spare, 0, _SAMPLE, one, count * _SAMPLE // length - _MARGIN, whole, 0).low
        upper = _bisect(spare, 0, _SAMPLE, one, count * _SAMPLE // length + _MARGIN, whole, 0).low
        if lower == upper:  # many share that value, so it is probably the bound
            result, below, up_to = _sum_below(values, start, stop, sign, _value_of(lower))
            if below <= count <= up_to:
                means[task] = sign * _with_ties(result, count - below, _value_of(lower)) / count
                return
        for key in (lower, upper + 1):
            if bracket.low < key < bracket.high:
                bracket = _tried(bracket, key, _count_below(values, start, stop, sign, _value_of(key)), count)
    bracket = _bisect(values, start, stop, sign, count, bracket, len(spare) - 1)
    if length >= len(spare) > bracket.below_high - bracket.below_low and bracket.high <= _INFINITY_BITS:
        found, settled = _gather(values, start, stop, sign, bracket, spare), bracket.below_low
        rest = _bisect(
            spare, 0, found, one, count - settled, _Bracket(bracket.low, bracket.high, 0, found), 0
        )
        bracket = _Bracket(rest.low, rest.high, settled + rest.below_low, settled + rest.below_high)
    else:
        bracket = _bisect(values, start, stop, sign, count, bracket, 0)

    bound = _value_of(bracket.low)
    result = _sum_below(values, start, stop, sign, bound)[0]
    means[task] = sign * _with_ties(result, count - bracket.below_low, bound) / count
