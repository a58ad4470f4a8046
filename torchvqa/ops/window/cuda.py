"""Formulas under a sliding window: SSIM, VIF, VMAF's motion and VSSIM's weights.

Backward is two walks. In the first, each window's slopes give three factors: a constant, and those of a
pixel's own signals a and b. The second averages them over the windows that hold a pixel, by the same filter.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.filters import checked_taps, filter_across, filter_down, no_rows
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import IGNORED, MIRROR, ZEROS, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.cuda.sums import plane_means, store_sums, strip_sums
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.window.definition import WindowFormula


@inlined
def _moments_across(
    xs: Lanes, ys: Lanes, SIGNALS: tl.constexpr, MOMENTS: tl.constexpr, TAPS: tl.constexpr
) -> Lanes:
    """The window is symmetric. Adding its two halves first takes fewer steps, and rounds less."""
    last: tl.constexpr = len(TAPS) - 1
    means: Lanes = ()
    for tap in tl.static_range(last // 2 + 1):
        left, right = MOMENTS(*SIGNALS(xs[tap], ys[tap])), MOMENTS(*SIGNALS(xs[last - tap], ys[last - tap]))
        before, means = means, ()
        for moment in tl.static_range(len(left)):
            term = (left[moment] if 2 * tap == last else left[moment] + right[moment]) * TAPS[tap]
            means = means + (term if tap == 0 else before[moment] + term,)
    return means


@inlined
def _end_weight(index: Lanes, size: int, EDGE: tl.constexpr) -> Lanes:
    """The adjoint of a mirrored filter is that filter, with the ends doubled before it and halved after."""
    return tl.where((index == 0) | (index == size - 1), 2.0 if EDGE == MIRROR else 1.0, 1.0)


@kernel
def _terms(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    p: float, q: float, TAPS: tl.constexpr, EDGE: tl.constexpr,
    SIGNALS: tl.constexpr, MOMENTS: tl.constexpr, COUNT: tl.constexpr, TERMS: tl.constexpr,
    out: Pointer, second_out: Pointer, MAPS: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of a map. It writes the first `MAPS` terms, or with none the sums of both."""
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    span: tl.constexpr = len(TAPS) - 1
    before: tl.constexpr = span // 2 if EDGE == MIRROR else 0
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(column - before, width, len(TAPS), EDGE)
    begun, tall = no_rows(COUNT, len(TAPS), LANES), height + span - 2 * before
    one, two = tl.full((LANES,), 0, tl.float32), tl.full((LANES,), 0, tl.float32)
    for step in range(rows + span):
        xs = read_row(first, plane, top + step - before, tall, columns, live, EDGE)
        ys = read_row(second, plane, top + step - before, tall, columns, live, EDGE)
        means, begun = filter_down(begun, _moments_across(xs, ys, SIGNALS, MOMENTS, TAPS), TAPS)
        if step >= span:
            terms, row = TERMS(means, p, q), top + step - span
            exists, place = live & (row < height), place_of(plane, row, column, height, width)
            if MAPS == 0:
                one, two = one + tl.where(exists, terms[0], 0.0), two + tl.where(exists, terms[1], 0.0)
            else:
                tl.store(out + place, terms[0], exists)
            if MAPS == 2:
                tl.store(second_out + place, terms[1], exists)
    if MAPS == 0:
        store_sums(out, (one, two), plane, count, LANES)


@kernel
def _factors(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    p: float, q: float, TAPS: tl.constexpr, EDGE: tl.constexpr,
    SIGNALS: tl.constexpr, MOMENTS: tl.constexpr, COUNT: tl.constexpr, SLOPES: tl.constexpr,
    by_first: Pointer, has_first: int, by_second: Pointer, has_second: int, OF_MEANS: tl.constexpr,
    to_a: float, to_b: float, factors: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The input changes the signals at the rates `to_a` and `to_b`. `by_` is the gradient by a term."""
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    span: tl.constexpr = len(TAPS) - 1
    before: tl.constexpr = span // 2 if EDGE == MIRROR else 0
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(column - before, width, len(TAPS), EDGE)
    begun, tall = no_rows(COUNT, len(TAPS), LANES), height + span - 2 * before
    for step in range(rows + span):
        xs = read_row(first, plane, top + step - before, tall, columns, live, EDGE)
        ys = read_row(second, plane, top + step - before, tall, columns, live, EDGE)
        means, begun = filter_down(begun, _moments_across(xs, ys, SIGNALS, MOMENTS, TAPS), TAPS)
        if step >= span:
            row = top + step - span
            exists = live & (row < height)
            weight = _end_weight(row, height, EDGE) * _end_weight(column, width, EDGE)
            place = plane if OF_MEANS else place_of(plane, row, column, height, width)
            one = tl.load(by_first + place, exists & (has_first != 0), 0.0) * weight
            two = tl.load(by_second + place, exists & (has_second != 0), 0.0) * weight
            by = SLOPES(means, one, two, p, q)
            found = (
                by[0] * to_a + by[1] * to_b,
                by[2] * 2 * to_a + by[3] * to_b,
                by[4] * 2 * to_b + by[3] * to_a,
            )
            for factor in tl.static_range(3):
                tl.store(
                    factors + place_of(3 * plane + factor, row, column, height, width), found[factor], exists
                )


@kernel
def _gradient(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    TAPS: tl.constexpr, EDGE: tl.constexpr, SIGNALS: tl.constexpr,
    factors: Pointer, gradient: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of the input. With `ZEROS`, windows that would leave it have no factors."""
    first, second = (x, x_plane, x_row, x_gain, x_offset), (y, y_plane, y_row, y_gain, y_offset)
    span: tl.constexpr = len(TAPS) - 1
    before: tl.constexpr = span // 2 if EDGE == MIRROR else span
    lost: tl.constexpr = 0 if EDGE == MIRROR else span
    source = factors, (height - lost) * (width - lost), width - lost, 1.0, 0.0
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns = columns_from(column - before, width - lost, len(TAPS), EDGE)
    centre = columns_from(column, width, 1, IGNORED)
    begun = no_rows(3, len(TAPS), LANES)
    for step in range(rows + span):
        across: Lanes = ()
        for factor in tl.static_range(3):
            values = read_row(
                source, 3 * plane + factor, top + step - before, height - lost, columns, live, EDGE
            )
            across = across + (filter_across(values, TAPS),)
        means, begun = filter_down(begun, across, TAPS)
        if step >= span:
            row = top + step - span
            a, b = SIGNALS(
                read_row(first, plane, row, height, centre, live, IGNORED)[0],
                read_row(second, plane, row, height, centre, live, IGNORED)[0],
            )
            weight = _end_weight(row, height, EDGE) * _end_weight(column, width, EDGE)
            value = (means[0] + a * means[1] + b * means[2]) / weight
            tl.store(gradient + place_of(plane, row, column, height, width), value, live & (row < height))


class Window(NamedTuple):
    """A formula on a pair."""

    formula: WindowFormula
    x: Tensor
    y: Tensor
    x_scale: Scale
    y_scale: Scale
    taps: Taps
    p: float = 0.0
    q: float = 0.0

    @property
    def strips(self) -> Strips:
        """Of a map."""
        lost = 0 if self.formula.is_mirrored else len(self.taps) - 1
        return Strips.of(self.x.shape[:-2].numel(), self.x.shape[-2] - lost, self.x.shape[-1] - lost)

    def means(self) -> tuple[Tensor, ...]:
        sums = strip_sums(self.x, self.strips, 2)
        self.strips.launch(_terms, *self._pair(), *self._settings(self.formula.terms), sums, sums, 0)
        return tuple(plane_means(sums, self.strips, self.x.shape[:-2]))

    def maps(self, count: int) -> tuple[Tensor, ...]:
        maps = [new_floats(self.x, *self.x.shape[:-2], *self.strips[1:3]) for _ in range(count)]
        self.strips.launch(
            _terms, *self._pair(), *self._settings(self.formula.terms), maps[0], maps[-1], count
        )
        return tuple(maps)

    def gradient(self, side: int, upstream: Sequence[Tensor | None], of_means: bool = False) -> Tensor:
        """By x (side 0) or by y, given that by each term that has one."""
        strips, pair = self.strips, self._pair()
        divisor = (self.x_scale, self.y_scale)[side][0] * (strips.height * strips.width if of_means else 1)
        rates = self.formula.rates(side, divisor)
        factors = new_floats(self.x, strips.count, 3, *strips[1:3])
        gradient = new_floats(self.x, *self.x.shape)
        given = [part for by in upstream for part in ((factors, 0) if by is None else (by.contiguous(), 1))]
        strips.launch(
            _factors, *pair, *self._settings(self.formula.slopes), *given, of_means, *rates, factors
        )
        window = (
            tuple(self.taps),
            MIRROR if self.formula.is_mirrored else ZEROS,
            for_lanes(self.formula.signals),
        )
        Strips.of(strips.count, *self.x.shape[-2:]).launch(_gradient, *pair, *window, factors, gradient)
        return gradient

    def _pair(self) -> tuple[Any, ...]:
        return *planes_of(self.x, self.x_scale), *planes_of(self.y, self.y_scale)

    def _settings(self, last_part: Any) -> tuple[Any, ...]:
        window = checked_taps(self.taps), MIRROR if self.formula.is_mirrored else IGNORED
        moments = for_lanes(self.formula.signals), for_lanes(self.formula.moments), self.formula.moment_count
        return float(self.p), float(self.q), *window, *moments, for_lanes(last_part)
