"""Planes at half size. Each way, output i is Σ taps[k] · input[2i + offset + k]."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, Stride, new_floats
from torchvqa.backends.cuda.filters import checked_taps, ended_by, filter_across, no_rows, with_row
from torchvqa.backends.cuda.launch import kernel
from torchvqa.backends.cuda.rows import MIRROR, ZEROS, columns_from, planes_of, read_row
from torchvqa.backends.cuda.strips import Strips, place_of, strip_of
from torchvqa.backends.samples import Scale, Taps


@kernel
def _decimate(
    count: int, height: int, width: int, rows: int,
    x: Pointer, x_plane: Stride, x_row: Stride, x_gain: float, x_offset: float, x_height: int, x_width: int,
    down: int, across: int, TAPS: tl.constexpr, EDGE: tl.constexpr, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    source = x, x_plane, x_row, x_gain, x_offset
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    columns, begun = columns_from(2 * column + across, x_width, len(TAPS), EDGE), no_rows(1, len(TAPS), LANES)
    for step in range(2 * rows + len(TAPS) - 2):
        values = read_row(source, plane, 2 * top + down + step, x_height, columns, live, EDGE)
        filtered, start = (filter_across(values, TAPS),), step - (len(TAPS) - 1)
        if (start >= 0) & (start % 2 == 0):
            row, ended = top + start // 2, ended_by(begun, filtered, TAPS)
            tl.store(out + place_of(plane, row, column, height, width), ended[0], live & (row < height))
        begun = with_row(begun, filtered, TAPS)


@kernel
def _spread(
    count: int, height: int, width: int, rows: int, upstream: Pointer, length: int, offset: int, images: int,
    gain: float, TAPS: tl.constexpr, DOWN: tl.constexpr, out: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The adjoint along one way, in which `upstream` has `length` samples.

    An input sample was read in its own place, and in up to `images` mirror images on each side.
    """
    plane, top, column, live = strip_of(count, height, width, rows, LANES)
    last = (height if DOWN else width) - 1
    for step in range(rows):
        row = top + step
        index, total = row if DOWN else column, tl.full((LANES,), 0, tl.float32)
        for image in range(-images, images + 1):
            is_turned = image % 2 != 0  # its two ends belong to its neighbours
            place = image * last + tl.where(is_turned, last - index, index) - offset
            exists = live & (row < height) & ~(is_turned & ((index == 0) | (index == last)))
            for tap in tl.static_range(0, len(TAPS), 2):
                reader, is_odd = (place >> 1) - tap // 2, place & 1 != 0
                reads = exists & (reader >= 0) & (reader < length)
                if tap + 1 < len(TAPS):
                    weight = tl.where(is_odd, TAPS[tap + 1], TAPS[tap])
                else:
                    weight, reads = TAPS[tap], reads & ~is_odd
                if DOWN:
                    at = place_of(plane, reader, column, length, width)
                else:
                    at = place_of(plane, row, reader, height, length)
                total += tl.load(upstream + at, reads, 0.0) * weight
        tl.store(out + place_of(plane, row, column, height, width), total * gain, live & (row < height))


class _Decimation(NamedTuple):
    samples: Tensor
    scale: Scale
    taps: Taps
    offsets: tuple[int, int]
    size: tuple[int, int]
    edge: Any

    def forward(self) -> Tensor:
        samples, batch = self.samples, self.samples.shape[:-2]
        out = new_floats(samples, *batch, *self.size)
        source = *planes_of(samples, self.scale), *samples.shape[-2:]
        Strips.of(batch.numel(), *self.size).launch(
            _decimate, *source, *self.offsets, self.taps, self.edge, out
        )
        return out

    def gradient(self, upstream: Tensor) -> Tensor:
        (height, width), batch = self.samples.shape[-2:], self.samples.shape[:-2]
        for way, rows, gain in ((1, self.size[0], 1.0), (0, height, 1 / self.scale[0])):
            last = (height, width)[way] - 1
            images = len(self.taps) // 2 // max(last, 1) + 1 if self.edge is MIRROR else 0
            out = new_floats(upstream, *batch, rows, width)
            settings = self.size[way], self.offsets[way], images, gain, self.taps, way == 0
            Strips.of(batch.numel(), rows, width).launch(_spread, upstream.contiguous(), *settings, out)
            upstream = out
        return upstream


def _block_means(samples: Tensor, scale: Scale, padded: bool) -> _Decimation:
    height, width = samples.shape[-2:]
    above, beside = (height % 2, width % 2) if padded else (0, 0)
    size = height // 2 + above, width // 2 + beside
    return _Decimation(samples, scale, (0.5, 0.5), (-above, -beside), size, ZEROS)


def _centred(samples: Tensor, scale: Scale, taps: Taps) -> _Decimation:
    offset, size = -(len(taps) // 2), (samples.shape[-2] // 2, samples.shape[-1] // 2)
    return _Decimation(samples, scale, checked_taps(taps), (offset, offset), size, MIRROR)


def halve(*arguments: Any) -> Tensor:
    return _block_means(*arguments).forward()


def halve_backward(_: int, upstream: Sequence[Tensor], *arguments: Any) -> Tensor:
    return _block_means(*arguments).gradient(upstream[0])


def low_pass(*arguments: Any) -> Tensor:
    return _centred(*arguments).forward()


def low_pass_backward(_: int, upstream: Sequence[Tensor], *arguments: Any) -> Tensor:
    return _centred(*arguments).gradient(upstream[0])
