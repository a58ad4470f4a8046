"""The dominant motion, with a program for each frame; tubes and inherited damage, with a lane for each."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import (
    Lanes,
    Pointer,
    at_least,
    for_lanes,
    inlined,
    kernel,
    launch,
    new_floats,
)
from torchvqa.backends.cuda.strips import REPEAT, Strips, mirrored, place_of, strip_of
from torchvqa.kernels.cuda.ranks import ordered
from torchvqa.ops.formulas import plane_slopes, tube_step, tukey_weight
from torchvqa.ops.motion.affine import CUTOFF, MOST_SAMPLES, median_stride
from torchvqa.ops.motion.inheritance import CELL, SAMPLES

_CELL, _SAMPLES = tl.constexpr(CELL), tl.constexpr(SAMPLES)
_plane_slopes, _tukey_weight = for_lanes(plane_slopes), for_lanes(tukey_weight)
_tube_step = for_lanes(tube_step)


@inlined
def _median(values: Lanes, exists: Lanes) -> Lanes:
    """The upper one, a bit at a time."""
    keys = tl.where(exists, ordered(values.to(tl.int32, bitcast=True)), 0x7FFFFFFF)
    bound, below = tl.full((), -(1 << 31), tl.int64), tl.sum(exists.to(tl.int32), 0) // 2
    for bit in range(32):
        higher = bound + (tl.full((), 1 << 31, tl.int64) >> bit)
        bound = tl.where(tl.sum((keys < higher.to(tl.int32)).to(tl.int32), 0) <= below, higher, bound)
    return ordered(bound.to(tl.int32)).to(tl.float32, bitcast=True)


@inlined
def _blocks(field: Lanes, block: Lanes, model: Lanes) -> Lanes:
    """x and y, the vectors' parts u and v, the model's, the squared residuals, and which blocks exist.

    A model holds its centre, its vector there, and the slopes of that vector's two parts.
    """
    vectors, rows, columns = field
    exists, side = block < rows * columns, tl.maximum(rows, columns).to(tl.float32)
    x, y = (block % columns).to(tl.float32) / side, (block // columns).to(tl.float32) / side
    u, v = tl.load(vectors + 2 * block, exists, 0.0), tl.load(vectors + 2 * block + 1, exists, 0.0)
    p = model[2] + model[4] * (x - model[0]) + model[5] * (y - model[1])
    q = model[3] + model[6] * (x - model[0]) + model[7] * (y - model[1])
    return (x, y, u, v), (p, q), (u - p) * (u - p) + (v - q) * (v - q), exists


@inlined
def _refitted(field: Lanes, model: Lanes, limit: Lanes, AT_ONCE: tl.constexpr) -> Lanes:
    mass = tl.full((AT_ONCE,), 0, tl.float32)
    of_x, of_y, of_u, of_v = mass, mass, mass, mass
    xx, xy, yy, xu, yu, xv, yv = mass, mass, mass, mass, mass, mass, mass
    for done in range(0, field[1] * field[2], AT_ONCE):
        own, fitted, squared, exists = _blocks(field, done + tl.arange(0, AT_ONCE), model)
        w = tl.where(exists, _tukey_weight(squared, limit), 0.0)
        mass, of_x, of_y, of_u, of_v = (
            mass + w,
            of_x + w * own[0],
            of_y + w * own[1],
            of_u + w * own[2],
            of_v + w * own[3],
        )
    share = 1 / tl.sum(mass, 0)
    centre = (
        tl.sum(of_x, 0) * share,
        tl.sum(of_y, 0) * share,
        tl.sum(of_u, 0) * share,
        tl.sum(of_v, 0) * share,
    )
    for done in range(0, field[1] * field[2], AT_ONCE):
        own, fitted, squared, exists = _blocks(field, done + tl.arange(0, AT_ONCE), model)  # noqa: RUF059
        w = tl.where(exists, _tukey_weight(squared, limit), 0.0) * share
        x, y, u, v = own[0] - centre[0], own[1] - centre[1], own[2] - centre[2], own[3] - centre[3]
        xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
        xu, yu, xv, yv = xu + w * x * u, yu + w * y * u, xv + w * x * v, yv + w * y * v
    moments = tl.sum(xx, 0), tl.sum(xy, 0), tl.sum(yy, 0)
    across = _plane_slopes(moments, tl.sum(xu, 0), tl.sum(yu, 0))
    return centre + across + _plane_slopes(moments, tl.sum(xv, 0), tl.sum(yv, 0))


@kernel
def _dominant_motion(
    vectors: Pointer, rows: int, columns: int, stride: int, iterations: int, cutoff: float,
    least_cutoff: float, out: Pointer, weights: Pointer, AT_ONCE: tl.constexpr,
) -> None:  # fmt: skip
    start = tl.program_id(0).to(tl.int64) * rows * columns
    field, samples = (vectors + 2 * start, rows, columns), tl.arange(0, AT_ONCE) * stride
    zero = tl.full((), 0, tl.float32)
    first = _blocks(field, samples, (zero,) * 8)
    model, limit = (
        (zero, zero, _median(first[0][2], first[3]), _median(first[0][3], first[3])) + (zero,) * 4,
        zero,
    )
    for iteration in range(iterations + 1):
        limit = at_least(_median(_blocks(field, samples, model)[2], first[3]) * cutoff, least_cutoff)
        if iteration < iterations:
            model = _refitted(field, model, limit, AT_ONCE)
    for done in range(0, rows * columns, AT_ONCE):
        block = done + tl.arange(0, AT_ONCE)
        found = _blocks(field, block, model)
        tl.store(out + 2 * (start + block), found[1][0], found[3])
        tl.store(out + 2 * (start + block) + 1, found[1][1], found[3])
        tl.store(weights + start + block, _tukey_weight(found[2], limit), found[3])


def dominant_motion(vectors: Tensor, iterations: int, tolerance: float) -> tuple[Tensor, Tensor]:
    count, rows, columns, _ = vectors.shape
    field, weights = new_floats(vectors, *vectors.shape), new_floats(vectors, count, rows, columns)
    launch(
        _dominant_motion,
        count,
        *(vectors.float().contiguous(), rows, columns, median_stride(rows * columns), iterations),
        *(CUTOFF**2, float(tolerance) ** 2, field, weights, MOST_SAMPLES),
        warps=16,
    )
    return field, weights


@inlined
def _box(boxes: Lanes, time: Lanes, top: Lanes, left: Lanes, live: Lanes) -> Lanes:
    means, height, width, half_size = boxes
    at = means + place_of(time, top >> half_size, left >> half_size, height, width)
    down, across = (top & half_size) * width, left & half_size
    upper = tl.load(at, live, 0.0) + tl.load(at + across, live, 0.0)
    return (upper + tl.load(at + down, live, 0.0) + tl.load(at + down + across, live, 0.0)) * 0.25


@kernel
def _follow_tubes(
    count: int, height: int, width: int, rows: int, means: Pointer, box_rows: int, box_columns: int,
    vectors: Pointer, dominant: Pointer, tall: int, wide: int, size: int, times: int, length: int, first: int,
    half_size: int, fast: float, slow: float, threshold: float,
    smoothed: Pointer, largest: Pointer, changes: Pointer, is_open: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are single rows of blocks."""
    frame, row, column, live = strip_of(count, height, width, rows, LANES)
    frames, boxes = times - length + 1, (means, box_rows, box_columns, half_size)
    time, top, left = frame // frames * times + frame % frames + length - 1, row * size, column * size
    place, centre = place_of(frame, row, column, height, width), (size - 1) * 0.5
    tube, newer, exists = (tl.full((LANES,), 0, tl.float32),) * 5, _box(boxes, time, top, left, live), live
    for age in range(length):
        down, across = (top + size // 2) // size, (left + size // 2) // size
        at = 2 * place_of(
            time - age, tl.minimum(down, height - 1), tl.minimum(across, width - 1), height, width
        )
        x, y = (
            left + centre + tl.load(dominant + at, exists, 0.0),
            top + centre + tl.load(dominant + at + 1, exists, 0.0),
        )
        goes_on = exists & (x >= 0) & (x <= wide - 1) & (y >= 0) & (y <= tall - 1)
        goes_on = goes_on & (age < length - 1) & (frame % frames + length - 1 - age > first)
        left = tl.minimum(tl.maximum(left + tl.load(vectors + at, goes_on, 0).to(tl.int32), 0), wide - size)
        top = tl.minimum(tl.maximum(top + tl.load(vectors + at + 1, goes_on, 0).to(tl.int32), 0), tall - size)
        older = tl.where(goes_on, _box(boxes, time - age - 1, top, left, goes_on), newer)
        tube = _tube_step(tube, newer, older, exists.to(tl.float32), fast, slow, threshold)
        newer, exists = older, goes_on
        if age == 0:
            tl.store(is_open + place, tl.abs(tube[4]), live)
    tl.store(smoothed + place, tube[0] / tube[1], live)
    tl.store(largest + place, tube[2], live)
    tl.store(changes + place, tube[3], live)


def follow_tubes(
    boxes: Tensor, vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int,
    first: int, half_size: bool, fast: float, slow: float, threshold: float,
) -> tuple[Tensor, ...]:  # fmt: skip
    count, times, rows, columns, _ = vectors.shape
    out = [new_floats(boxes, count, times - length + 1, rows * columns) for _ in range(4)]
    Strips(count * (times - length + 1), rows, columns, rows=1).launch(
        _follow_tubes,
        *(
            boxes.float().contiguous(),
            *boxes.shape[2:],
            vectors.long().contiguous(),
            dominant.float().contiguous(),
        ),
        *(
            *frame,
            size,
            times,
            length,
            first,
            int(half_size),
            float(fast),
            float(slow),
            float(threshold),
            *out,
        ),
    )
    return tuple(out)


@inlined
def _sample(frame: Pointer, row: Lanes, column: Lanes, height: int, width: int, live: Lanes) -> Lanes:
    at = mirrored(row, height, REPEAT) * width + mirrored(column, width, REPEAT)
    return tl.load(frame + at, live, 0).to(tl.float32)


@kernel
def _inherit(
    count: int, height: int, width: int, rows: int, current: Pointer, previous: Pointer, tall: int, wide: int,
    vectors: Pointer, maps: Pointer, layers: int, costs: Pointer, taken: Pointer, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """The strips are single rows of cells."""
    _, row, column, live = strip_of(count, height, width, rows, LANES)
    cell, cost = row * width + column, tl.full((LANES,), 0, tl.float32)
    x, y = (
        column * _CELL + tl.load(vectors + 2 * cell, live, 0.0),
        row * _CELL + tl.load(vectors + 2 * cell + 1, live, 0.0),
    )
    left, top = tl.floor(x + 0.5).to(tl.int32), tl.floor(y + 0.5).to(tl.int32)
    for down in tl.static_range(4):
        for across in tl.static_range(4):
            own = _sample(
                current, row * _CELL + _SAMPLES[down], column * _CELL + _SAMPLES[across], tall, wide, live
            )
            cost += tl.abs(
                own - _sample(previous, top + _SAMPLES[down], left + _SAMPLES[across], tall, wide, live)
            )
    tl.store(costs + cell, cost, live)
    x, y = (
        tl.minimum(tl.maximum(x / _CELL, 0.0), width - 1.0),
        tl.minimum(tl.maximum(y / _CELL, 0.0), height - 1.0),
    )
    left, top = x.to(tl.int32), y.to(tl.int32)
    for layer in range(layers):
        plane = maps + layer * height * width
        upper, lower = (
            _sample(plane, top, left, height, width, live),
            _sample(plane, top + 1, left, height, width, live),
        )
        upper += (_sample(plane, top, left + 1, height, width, live) - upper) * (x - left)
        lower += (_sample(plane, top + 1, left + 1, height, width, live) - lower) * (x - left)
        tl.store(taken + layer * height * width + cell, upper + (lower - upper) * (y - top), live)


def inherit(current: Tensor, previous: Tensor, vectors: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    out = new_floats(maps, *maps.shape[1:]), new_floats(maps, *maps.shape)
    frames, dense = (
        (current.contiguous(), previous.contiguous()),
        [each.float().contiguous() for each in (vectors, maps)],
    )
    Strips(1, maps.shape[1], maps.shape[2], rows=1).launch(
        _inherit, *frames, *current.shape, *dense, len(maps), *out
    )
    return out
