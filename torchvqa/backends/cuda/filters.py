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
    """What `filter_down` starts from."""
    return ((tl.full((LANES,), 0, tl.float32),) * (SIZE - 1),) * SIGNALS


@inlined
def filter_down(begun: Lanes, values: Lanes, TAPS: tl.constexpr) -> Lanes:
    """Add a row of each signal to the sums that are `begun`. Gives those that it ends, and the others.

    Each multiply-add writes its neighbour's register, so nothing is moved.
    """
    ended: Lanes = ()
    going_on: Lanes = ()
    for signal in tl.static_range(len(values)):
        sums: Lanes = (values[signal] * TAPS[0],)
        for tap in tl.static_range(1, len(TAPS)):
            sums = sums + (begun[signal][tap - 1] + values[signal] * TAPS[tap],)
        ended = ended + (sums[len(TAPS) - 1],)
        going_on = going_on + (sums[: len(TAPS) - 1],)
    return ended, going_on
