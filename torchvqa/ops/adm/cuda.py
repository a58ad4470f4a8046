"""One level of ADM: a walk that splits both pictures into bands, and one that masks and sums the details."""

import torch
import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, at_least, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.filters import ended_by, filter_across, no_rows, with_row
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import IGNORED, MIRROR_REPEATING_END, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.cuda.sums import plane_sums, store_sums, strip_sums
from torchvqa.backends.samples import Scale
from torchvqa.ops.adm.definition import MASKING_SHARE, border_of, restored_details
from torchvqa.ops.wavelets import DB2

_restored_details, _MASKING_SHARE = for_lanes(restored_details), tl.constexpr(MASKING_SHARE)
_OFFSET = tl.constexpr(DB2[0][1])
# What was added, the three that were restored, and the reference's three; then perhaps the sum of the
# restored ones, and the three that were added.
_DETAILS, _WITH_ADDED = 7, 11


@kernel
def _split(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float, x_height: int, x_width: int,
    straight: float, diagonal: float, gain_limit: float, LOW: tl.constexpr, HIGH: tl.constexpr,
    x_low: Pointer, y_low: Pointer, details: Pointer, DETAILS: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of a band. `details` are magnitudes times their sensitivity."""
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(2 * column + _OFFSET, x_width, 4, MIRROR_REPEATING_END)
    begun_lows, begun_highs = no_rows(4, 4, LANES), no_rows(4, 4, LANES)
    for step in range(2 * rows + 2):
        xs = read_row(first, plane, 2 * top + _OFFSET + step, x_height, columns, live, MIRROR_REPEATING_END)
        ys = read_row(second, plane, 2 * top + _OFFSET + step, x_height, columns, live, MIRROR_REPEATING_END)
        x_halves = filter_across(xs, LOW), filter_across(xs, HIGH)
        halves = x_halves + (filter_across(ys, LOW), filter_across(ys, HIGH))
        if (step >= 3) & (step % 2 == 1):
            lows, highs = ended_by(begun_lows, halves, LOW), ended_by(begun_highs, halves, HIGH)
            row = top + (step - 3) // 2
            exists = live & (row < height)
            tl.store(x_low + place_of(plane, row, column, height, width), lows[0], exists)
            tl.store(y_low + place_of(plane, row, column, height, width), lows[2], exists)
            x_details, offered = (highs[0], lows[1], highs[1]), (highs[2], lows[3], highs[3])
            restored = _restored_details(x_details, offered, gain_limit)
            added = tl.full((LANES,), 0, tl.float32)
            start, area = details + place_of(DETAILS * plane, row, column, height, width), height * width
            kept = added
            for band in tl.static_range(3):
                weight = diagonal if band == 2 else straight
                added += tl.abs(x_details[band] - restored[band]) * weight
                tl.store(start + (band + 1) * area, tl.abs(restored[band]) * weight, exists)
                tl.store(start + (band + 4) * area, tl.abs(offered[band]) * weight, exists)
                if DETAILS > 7:
                    kept += tl.abs(restored[band]) * weight
                    tl.store(
                        start + (band + 8) * area, tl.abs(x_details[band] - restored[band]) * weight, exists
                    )
            tl.store(start, added, exists)
            if DETAILS > 7:
                tl.store(start + 7 * area, kept, exists)
        begun_lows, begun_highs = with_row(begun_lows, halves, LOW), with_row(begun_highs, halves, HIGH)


@inlined
def _three(source: Lanes, plane: Lanes, row: Lanes, height: int, columns: Lanes, live: Lanes) -> Lanes:
    """The sum of three neighbours in a row of what masks, and the one in the middle."""
    values = read_row(source, plane, row, height, columns, live, MIRROR_REPEATING_END)
    return values[0] + values[1] + values[2], values[1]


@kernel
def _cubes(
    count: int, height: int, width: int, rows: int, details: Pointer, above: int, beside: int,
    details_each: int, masker: int, sums: Pointer, BANDS: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips leave out a border of `above` rows and `beside` columns of the bands.

    The `BANDS` follow the plane `masker`, which masks the first three.
    """
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    tall, wide, first = height + 2 * above, width + 2 * beside, details_each * plane + masker
    source = details, tall * wide, wide, 1.0, 0.0
    around = columns_from(beside + column - 1, wide, 3, MIRROR_REPEATING_END)
    centre_column = columns_from(beside + column, wide, 1, IGNORED)
    upper = _three(source, first, above + top - 1, tall, around, live)[0]
    middle, centre = _three(source, first, above + top, tall, around, live)
    cubes = (tl.full((LANES,), 0, tl.float32),) * BANDS
    for step in range(rows):
        row, exists = above + top + step, live & (top + step < height)
        lower, below = _three(source, first, row + 1, tall, around, live)
        masking = (upper + middle + lower + centre) * _MASKING_SHARE
        grown: Lanes = ()
        for band in tl.static_range(BANDS):
            value = read_row(source, first + band + 1, row, tall, centre_column, exists, IGNORED)[0]
            value = at_least(value - masking, 0.0) if band < 3 else value
            grown = grown + (cubes[band] + tl.where(exists, value * value * value, 0.0),)
        cubes, upper, middle, centre = grown, middle, lower, below
    store_sums(sums, cubes, plane, count, LANES)


def adm_level(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, straight: float, diagonal: float, gain_limit: float,
    with_added: bool,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    count, height, width = len(x), (x.shape[-2] + 1) // 2, (x.shape[-1] + 1) // 2
    lows = new_floats(x, count, height, width), new_floats(x, count, height, width)
    details = new_floats(x, count, _WITH_ADDED if with_added else _DETAILS, height, width)
    Strips.of(count, height, width).launch(
        _split,
        *(*planes_of(x, x_scale), *planes_of(y, y_scale), *x.shape[-2:]),
        *(float(straight), float(diagonal), float(gain_limit), DB2[0][0], DB2[1][0]),
        *(*lows, details, details.shape[1]),
    )
    above, beside = border_of(height), border_of(width)
    scored = Strips.of(count, height - 2 * above, width - 2 * beside)
    cubes = []
    for masker, bands in [(0, 6), (_DETAILS, 3)][: 1 + with_added]:
        sums = strip_sums(x, scored, bands)
        scored.launch(_cubes, details, above, beside, details.shape[1], masker, sums, bands)
        cubes.append(plane_sums(sums).view(count, -1, 3))
    return torch.cat(cubes, 1) if with_added else cubes[0], *lows
