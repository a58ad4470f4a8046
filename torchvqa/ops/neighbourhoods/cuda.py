"""Formulas of each pixel and its neighbours. A lane keeps the signals of its last two rows."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import REPEAT, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.neighbourhoods.definition import FORMULAS


@inlined
def _signals_of_row(
    sources: Lanes, plane: Lanes, row: Lanes, height: int, columns: Lanes, live: Lanes,
    SIGNALS: tl.constexpr, K: tl.constexpr,
) -> Lanes:  # fmt: skip
    """The compiler drops the loads of a plane that the formula does not use."""
    a = read_row(sources[0], plane, row, height, columns, live, REPEAT)
    b = read_row(sources[1], plane, row, height, columns, live, REPEAT)
    c = read_row(sources[2], plane, row, height, columns, live, REPEAT)
    found: Lanes = ()
    for number in tl.static_range(len(columns)):
        found = found + (SIGNALS(a[number], b[number], c[number], K),)
    return found


@kernel
def _pixel_formula(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    z: Pointer, z_plane: Stride, z_row: Stride, z_gain: float, z_offset: float,
    SIGNALS: tl.constexpr, TERMS: tl.constexpr, REACH: tl.constexpr, K: tl.constexpr,
    out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    sources = first, second, (z, z_plane, z_row, z_gain, z_offset)
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(column - REACH, width, 2 * REACH + 1, REPEAT)
    if REACH:
        above = _signals_of_row(sources, plane, top - 1, height, columns, live, SIGNALS, K)
        middle = _signals_of_row(sources, plane, top, height, columns, live, SIGNALS, K)
    for step in range(rows):
        below = _signals_of_row(sources, plane, top + step + REACH, height, columns, live, SIGNALS, K)
        if REACH:
            found = TERMS(above + middle + below, K)
            above, middle = middle, below
        else:
            found = below[0]
        for number in tl.static_range(len(found)):
            place = place_of(plane * len(found) + number, top + step, column, height, width)
            tl.store(out + place, found[number], live & (top + step < height))


def pixel_formula(
    x: Tensor, y: Tensor, z: Tensor, x_scale: Scale, y_scale: Scale, formula: str, constants: Taps
) -> Tensor:
    parts = FORMULAS[formula]
    out = new_floats(x, *x.shape[:-2], parts.term_count or parts.signal_count, *x.shape[-2:])
    Strips.of(x.shape[:-2].numel(), *x.shape[-2:]).launch(
        _pixel_formula,
        *(*planes_of(x, x_scale), *planes_of(y, y_scale), *planes_of(z, y_scale)),
        *(for_lanes(parts.signals), for_lanes(parts.terms or parts.signals), min(parts.term_count, 1)),
        *(tuple(constants) or (0.0,), out),
    )
    return out
