"""A separable filter, for a lane that walks down a column."""

import triton.language as tl

from torchvqa.backends.cuda.build import Lanes, inlined
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import Taps

MOST_TAPS = 21  # the rows under a longer filter do not fit in registers


def checked_taps(taps: Taps) -> Taps:
    """As a `tl.constexpr` argument. Raises `NoKernelError`."""
    if len(taps) > MOST_TAPS:
        raise NoKernelError
    return tuple(taps)


@inlined
def filter_across(values: Lanes, TAPS: tl.constexpr) -> Lanes:
    total = values[0] * TAPS[0]
    for tap in tl.static_range(1, len(TAPS)):
        total += values[tap] * TAPS[tap]
    return total


@inlined
def no_rows(SIGNALS: tl.constexpr, SIZE: tl.constexpr, LANES: tl.constexpr) -> Lanes:
    """What `with_row` starts from."""
    return ((tl.full((LANES,), 0, tl.float32),) * (SIZE - 1),) * SIGNALS


@inlined
def ended_by(begun: Lanes, values: Lanes, TAPS: tl.constexpr) -> Lanes:
    """Each signal's filtered value, given its sums that are `begun` and its last row."""
    ended: Lanes = ()
    for signal in tl.static_range(len(values)):
        ended = ended + (begun[signal][len(TAPS) - 2] + values[signal] * TAPS[len(TAPS) - 1],)
    return ended


@inlined
def with_row(begun: Lanes, values: Lanes, TAPS: tl.constexpr) -> Lanes:
    """The sums that go on after that row.

    Each multiply-add writes its neighbour's register. The last tap goes first, so little is moved.
    """
    going_on: Lanes = ()
    for signal in tl.static_range(len(values)):
        sums: Lanes = ()
        for tap in tl.static_range(len(TAPS) - 2, 0, -1):
            sums = (begun[signal][tap - 1] + values[signal] * TAPS[tap],) + sums
        going_on = going_on + ((values[signal] * TAPS[0],) + sums,)
    return going_on
