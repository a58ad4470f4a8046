"""Formulas under a sliding window: SSIM, VIF, VMAF's motion and VSSIM's weights.

Where a gradient is wanted, the forward walk also writes three factors for each window, from a term's slopes:
a constant, and those of a pixel's own signals a and b. Backward averages them over the windows that hold a
pixel, by the same filter.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, Stride, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.filters import checked_taps, ended_by, filter_across, no_rows, with_row
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import MIRROR, REPEAT, ZEROS, as_float, mirrored, planes_of
from torchvqa.backends.cuda.strips import WARP
from torchvqa.backends.cuda.sums import plane_means
from torchvqa.backends.cuda.wide import WideStrips, read_runs, wide_strip_of
from torchvqa.backends.gradients import Keeping
from torchvqa.backends.samples import Scale, Taps
from torchvqa.ops.window.definition import WindowFormula

# The most sums of a filter that a lane can keep for two outputs, with no spills; and while it writes factors.
_MOST_SUMS, _MOST_SUMS_WITH_FACTORS = 160, 100


@inlined
def _moments_across(moments: Lanes, TAPS: tl.constexpr) -> Lanes:
    """The window is symmetric. Adding its two halves first rounds less."""
    last: tl.constexpr = len(TAPS) - 1
    means: Lanes = ()
    for moment in tl.static_range(len(moments[0])):
        total = (moments[0][moment] + moments[last][moment]) * TAPS[0]
        for tap in tl.static_range(1, last // 2 + 1):
            if 2 * tap == last:
                total += moments[tap][moment] * TAPS[tap]
            else:
                total += (moments[tap][moment] + moments[last - tap][moment]) * TAPS[tap]
        means = means + (total,)
    return means


@inlined
def _is_end(index: Lanes, size: int) -> Lanes:
    """The adjoint of a mirrored filter is that filter, with the ends doubled before it and halved after."""
    return (index == 0) | (index == size - 1)


@inlined
def _store_factors(
    place: Pointer, exists: Lanes, width: int, by: Lanes, is_by_y: Lanes, SIGNALS: tl.constexpr
) -> None:
    """In three rows, one under the other. The signals are linear, so a step of 1 gives their rates."""
    step = is_by_y.to(tl.float32)
    moved, still = SIGNALS(1 - step, step), SIGNALS(step * 0, step * 0)
    to_a, to_b = moved[0] - still[0], moved[1] - still[1]
    tl.store(place, by[0] * to_a + by[1] * to_b, exists)
    tl.store(place + width, by[2] * (2 * to_a) + by[3] * to_b, exists)
    tl.store(place + width + width, by[4] * (2 * to_b) + by[3] * to_a, exists)


@kernel
def _terms(
    height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    p: float, q: float, out: Pointer, second_out: Pointer, MAPS: tl.constexpr,
    factors: Pointer, factors_step: Stride, wanted: int, SLOPES: tl.constexpr, TAPS: tl.constexpr,
    EDGE: tl.constexpr, SIGNALS: tl.constexpr, MOMENTS: tl.constexpr, COUNT: tl.constexpr,
    TERMS: tl.constexpr, WIDE: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of a map. It writes the first `MAPS` terms, or with none the sums of both.

    With `SLOPES`, it writes factors for each two bits of `wanted` below its highest: a side, and a term.
    """
    span: tl.constexpr = len(TAPS) - 1
    before: tl.constexpr = 0 if EDGE == REPEAT else span // 2
    plane, top, rows, left, column = wide_strip_of(height, width, rows, WIDE)
    is_inside = (left >= before) & (left + WARP * WIDE + before <= width)
    begun, read_width = no_rows(COUNT * WIDE, len(TAPS), WARP), width + span - 2 * before
    one, two = tl.full((WARP,), 0, tl.float32), tl.full((WARP,), 0, tl.float32)
    for step in range(rows + span):
        row = top + step if EDGE == REPEAT else mirrored(top + step - before, height, EDGE)
        starts = x + (plane * x_plane + row * x_row), y + (plane * y_plane + row * y_row)
        row_width, is_whole = read_width, is_inside
        if EDGE == ZEROS:
            is_row = (row >= 0) & (row < height)
            row_width, is_whole = tl.where(is_row, read_width, 0), is_inside & is_row
        xs, ys = read_runs(starts, column - before, row_width, is_whole, step, span + WIDE, EDGE)
        moments: Lanes = ()
        for at in tl.static_range(span + WIDE):
            signals = SIGNALS(xs[at] * x_gain + x_offset, ys[at] * y_gain + y_offset)
            moments = moments + (MOMENTS(*signals),)
        across: Lanes = ()
        for at in tl.static_range(WIDE):
            across = across + _moments_across(moments[at : at + span + 1], TAPS)
        if step >= span:
            means = ended_by(begun, across, TAPS)
            done = top + step - span
            line = (plane * height + done) * width
            for at in tl.static_range(WIDE):
                terms, exists = TERMS(means[at * COUNT : at * COUNT + COUNT], p, q), column + at < width
                if MAPS == 0:
                    one, two = tl.where(exists, one + terms[0], one), tl.where(exists, two + terms[1], two)
                else:
                    tl.store(out + line + column + at, terms[0], exists)
                if MAPS == 2:
                    tl.store(second_out + line + column + at, terms[1], exists)
            if SLOPES is not None:
                place, kinds = factors + 3 * line, wanted
                while kinds > 1:
                    for at in tl.static_range(WIDE):
                        weight = 1.0
                        if EDGE == MIRROR:
                            weight = tl.where(_is_end(done, height), 2.0, 1.0)
                            weight *= tl.where(_is_end(column + at, width), 2.0, 1.0)
                        by_second = tl.where(kinds & 1 != 0, weight, 0.0)
                        by = SLOPES(
                            means[at * COUNT : at * COUNT + COUNT], weight - by_second, by_second, p, q
                        )
                        _store_factors(
                            place + column + at, column + at < width, width, by, kinds >> 1 & 1, SIGNALS
                        )
                    place, kinds = place + factors_step, kinds >> 2
        begun = with_row(begun, across, TAPS)
    if MAPS == 0:
        tl.store(out + 2 * tl.program_id(0).to(tl.int64), tl.sum(one, 0))
        tl.store(out + 2 * tl.program_id(0).to(tl.int64) + 1, tl.sum(two, 0))


@kernel
def _gradient(
    height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float,
    y: Pointer, y_plane: Stride, y_row: Stride, y_gain: float, y_offset: float,
    factors: Pointer, upstream: Pointer, share: float, gradient: Pointer, OF_MEANS: tl.constexpr,
    TAPS: tl.constexpr, EDGE: tl.constexpr, SIGNALS: tl.constexpr, WIDE: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are of the input. `upstream` is the gradient by a term's map, or by its mean."""
    span: tl.constexpr = len(TAPS) - 1
    before: tl.constexpr = span if EDGE == REPEAT else span // 2
    lost: tl.constexpr = span if EDGE == REPEAT else 0
    edge: tl.constexpr = MIRROR if EDGE == MIRROR else ZEROS
    plane, top, rows, left, column = wide_strip_of(height, width, rows, WIDE)
    tall, wide = height - lost, width - lost
    is_inside = (left >= before) & (left + WARP * WIDE + span - before <= wide)
    begun, weight = (
        no_rows(3 * WIDE, len(TAPS), WARP),
        tl.load(upstream + plane) * share if OF_MEANS else share,
    )
    for step in range(rows + span):
        row = mirrored(top + step - before, tall, edge)
        line, is_row = (plane * tall + row) * wide, (row >= 0) & (row < tall)
        starts: Lanes = factors + 3 * line, factors + 3 * line + wide, factors + 3 * line + 2 * wide
        if not OF_MEANS:
            starts = starts + (upstream + line,)
        runs = read_runs(
            starts, column - before, tl.where(is_row, wide, 0), is_inside & is_row, step, span + WIDE, edge
        )
        across: Lanes = ()
        for factor in tl.static_range(3):
            values: Lanes = ()
            for at in tl.static_range(span + WIDE):
                values = values + (runs[factor][at] if OF_MEANS else runs[factor][at] * runs[3][at],)
            for at in tl.static_range(WIDE):
                across = across + (filter_across(values[at : at + span + 1], TAPS),)
        if step >= span:
            means = ended_by(begun, across, TAPS)
            done = top + step - span
            x_start, y_start = x + (plane * x_plane + done * x_row), y + (plane * y_plane + done * y_row)
            for at in tl.static_range(WIDE):
                exists = column + at < width
                a, b = SIGNALS(
                    as_float(tl.load(x_start + column + at, exists, 0)) * x_gain + x_offset,
                    as_float(tl.load(y_start + column + at, exists, 0)) * y_gain + y_offset,
                )
                value = (means[at] + a * means[WIDE + at] + b * means[2 * WIDE + at]) * weight
                if EDGE == MIRROR:
                    value *= tl.where(_is_end(done, height), 0.5, 1.0)
                    value *= tl.where(_is_end(column + at, width), 0.5, 1.0)
                tl.store(gradient + (plane * height + done) * width + column + at, value, exists)
        begun = with_row(begun, across, TAPS)


class Window(NamedTuple):
    """A formula on a pair. The term that is `trained` is the one by which a gradient is expected."""

    formula: WindowFormula
    x: Tensor
    y: Tensor
    x_scale: Scale
    y_scale: Scale
    taps: Taps
    p: float = 0.0
    q: float = 0.0
    trained: int = 0

    def means(self) -> tuple[Tensor, ...]:
        """Of both terms, over each plane."""
        return self.keeping((), 0)[0]

    def maps(self, count: int) -> tuple[Tensor, ...]:
        """Of the first `count` terms."""
        return self.keeping((), count)[0]

    def keeping(self, sides: Sequence[int], map_count: int) -> Keeping:
        """The `maps`, or with none the `means`; and for x (side 0) or y, what `gradient` takes as `kept`."""
        batch, wanted = self.x.shape[:-2], [(side, self.trained) for side in sides]
        strips, out, factors = self._walk(wanted, map_count)
        return tuple(out if map_count else plane_means(out[0], strips, batch)), factors

    def gradient(
        self, side: int, upstream: Sequence[Tensor | None], kept: Tensor | None, of_means: bool = False
    ) -> Tensor:
        """By x (side 0) or by y, given that by each term that has one."""
        given = {
            term: by
            for term, by in enumerate(upstream)
            if by is not None and (side or term < self.formula.terms_of_x)
        }
        factors = {} if kept is None else {self.trained: kept}
        if missing := [term for term in given if term not in factors]:
            factors |= zip(missing, self._walk([(side, term) for term in missing], 0)[2], strict=True)
        parts = [self._walk_back(side, by, factors[term], of_means) for term, by in given.items()]
        return sum(parts[1:], parts[0]) if parts else new_floats(self.x, *self.x.shape).zero_()

    def _walk(
        self, wanted: Sequence[tuple[int, int]], map_count: int
    ) -> tuple[WideStrips, list[Tensor], Sequence[Tensor]]:
        """The maps or else the strips' sums, and the factors for each (side, term) that is `wanted`."""
        formula, x, taps, batch = self.formula, self.x, checked_taps(self.taps), self.x.shape[:-2]
        most = _MOST_SUMS_WITH_FACTORS if wanted else _MOST_SUMS
        wide = 2 if 2 * formula.moment_count * (len(taps) - 1) <= most else 1
        strips = WideStrips(batch.numel(), *self._size(), wide)
        count, height, width, _ = strips
        out = [new_floats(x, *batch, height, width) for _ in range(map_count)]
        out = out or [new_floats(x, count, strips.in_a_plane, 2)]
        of_factors: tuple[Any, ...] = out[0], 0, 0, None
        if wanted:
            kinds = sum((2 * side + term) << 2 * at for at, (side, term) in enumerate(wanted))
            factors = new_floats(x, len(wanted), count, height, 3, width)
            of_factors = factors, factors.stride(0), kinds | 1 << 2 * len(wanted), for_lanes(formula.slopes)
        strips.launch(
            _terms, *self._pair(), float(self.p), float(self.q), out[0], out[-1], map_count, *of_factors,
            taps, self._edge(), for_lanes(formula.signals), for_lanes(formula.moments),
            formula.moment_count, for_lanes(formula.terms),
        )  # fmt: skip
        return strips, out, factors.unbind() if wanted else ()

    def _walk_back(self, side: int, upstream: Tensor, factors: Tensor, of_means: bool) -> Tensor:
        count, height, _, width = factors.shape
        share = 1 / ((self.x_scale, self.y_scale)[side][0] * (height * width if of_means else 1))
        gradient = new_floats(self.x, *self.x.shape)
        WideStrips(count, self.x.shape[-2], self.x.shape[-1], 2).launch(
            _gradient, *self._pair(), factors, upstream.contiguous(), share, gradient, of_means,
            tuple(self.taps), self._edge(), for_lanes(self.formula.signals),
        )  # fmt: skip
        return gradient

    def _edge(self) -> int:
        """`REPEAT` where only the windows that fit count. `ZEROS` are samples, before their offset."""
        return (MIRROR if self.formula.is_mirrored else ZEROS if self.formula.is_padded else REPEAT).value

    def _size(self) -> tuple[int, int]:
        """Of a map."""
        lost = 0 if self.formula.is_centred else len(self.taps) - 1
        return self.x.shape[-2] - lost, self.x.shape[-1] - lost

    def _pair(self) -> tuple[Any, ...]:
        return *planes_of(self.x, self.x_scale), *planes_of(self.y, self.y_scale)
