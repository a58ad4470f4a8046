"""How planes are cut into tasks. The cuts depend on the size alone, so sums have one order on any threads."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from torchvqa.backends.cpu.processor import LANES

CACHE_LINE = 16  # floats
_LEAST_CENTRED_TAPS = 9
GROUP = 4  # rows that a window's filter makes at once


class Tiling(NamedTuple):
    """Planes of `height` by `width`, in tiles of at most `rows` by `columns`; `down` by `across` of them."""

    height: int
    width: int
    rows: int
    columns: int
    down: int
    across: int


def tiling(size: Sequence[int], most_rows: int, most_columns: int) -> Tiling:
    """Tiles of about equal size, and of whole vectors."""
    return _tiling(*size, most_rows, most_columns)


@functools.lru_cache
def _tiling(height: int, width: int, most_rows: int, most_columns: int) -> Tiling:
    rows, columns = (
        -(-side // -(-side // most)) for side, most in ((height, most_rows), (width, most_columns))
    )
    columns = in_vectors(columns)
    return Tiling(height, width, rows, columns, -(-height // rows), -(-width // columns))


def widened(taps: Sequence[float]) -> tuple[float, ...]:
    """Centred taps between zeros. Short filters run on small planes, and so may share one build."""
    zeros = (0.0,) * max((_LEAST_CENTRED_TAPS - len(taps)) // 2, 0)
    return (*zeros, *taps, *zeros)


def ring_groups(size: int) -> int:
    """The groups of rows that a window of that size needs to make one."""
    return -(-(size - 1) // GROUP) + 1


def line_for(columns: int) -> int:
    """The floats to keep for a row of scratch: room for vectors to overrun, in an odd number of cache lines.

    Rows then start in different sets of the cache.
    """
    return (-(-(columns + 2 * LANES) // CACHE_LINE) | 1) * CACHE_LINE


def in_vectors(count: int) -> int:
    """Rounded up to whole vectors."""
    return -(-count // LANES) * LANES
