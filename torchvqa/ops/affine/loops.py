"""The robust affine fit of a field of vectors. A task is a frame."""

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled, for_lanes, inlined
from torchvqa.backends.cpu.loops.lanes import (
    Lanes,
    at_least,
    first_lanes,
    interleaved,
    splat,
    square,
    total,
    where,
)
from torchvqa.backends.cpu.loops.memory import load, load_each, store, store_first
from torchvqa.backends.cpu.processor import LANES
from torchvqa.ops.affine.definition import plane_slopes, tukey_weight

_plane_slopes, _tukey_weight = for_lanes(plane_slopes), for_lanes(tukey_weight)


@compiled
def _median(values: Array, start: int, count: int, stride: int, spare: Array) -> float:
    """The upper one, by Hoare's selection."""
    size = (count + stride - 1) // stride
    for at in range(size):
        spare[at] = values[start + at * stride]
    low, high, wanted = 0, size - 1, size // 2
    while low < high:
        pivot, left, right = spare[wanted], low, high
        while left <= right:
            while spare[left] < pivot:
                left += 1
            while pivot < spare[right]:
                right -= 1
            if left <= right:
                spare[left], spare[right] = spare[right], spare[left]
                left, right = left + 1, right - 1
        low, high = left if right < wanted else low, right if wanted < left else high
    return spare[wanted]


@inlined
def _predicted(model: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """A model holds its centre, its vector there, and the slopes of that vector's two parts."""
    dx, dy = x - model[0], y - model[1]
    return model[2] + model[4] * dx + model[5] * dy, model[3] + model[6] * dx + model[7] * dy


@compiled
def dominant_motion(
    task: int, vectors: Array, rows: int, columns: int, stride: int, iterations: int, cutoff: float,
    least_cutoff: float, field: Array, weights: Array, line: int, blocks: Array, spare: Array,
) -> None:  # fmt: skip
    """`blocks` has a line for each of x, y, the vectors' two parts u and v, and the weights."""
    count, start, zero = rows * columns, task * rows * columns, splat(0)
    for quantity in range(4):
        store(blocks, quantity * line + count, zero)
    for row in range(rows):
        for column in range(columns):
            at = row * columns + column
            blocks[at], blocks[line + at] = column / max(rows, columns), row / max(rows, columns)
            blocks[2 * line + at] = vectors[2 * (start + at)]
            blocks[3 * line + at] = vectors[2 * (start + at) + 1]
    medians = _median(blocks, 2 * line, count, stride, spare), _median(blocks, 3 * line, count, stride, spare)
    model = zero, zero, splat(medians[0]), splat(medians[1]), zero, zero, zero, zero

    for iteration in range(iterations + 1):
        for at in range(0, count, LANES):
            x, y, u, v = load_each(blocks, at, line, 4)
            fitted = _predicted(model, x, y)
            store(blocks, 4 * line + at, square(u - fitted[0]) + square(v - fitted[1]))
        limit = at_least(splat(_median(blocks, 4 * line, count, stride, spare)) * cutoff, least_cutoff)
        mass = of_x = of_y = of_u = of_v = zero
        for at in range(0, count, LANES):
            x, y, u, v, squared = load_each(blocks, at, line, 5)
            w = where(first_lanes(count - at), _tukey_weight(squared, limit), 0)
            store(blocks, 4 * line + at, w)
            mass, of_x, of_y, of_u, of_v = mass + w, of_x + w * x, of_y + w * y, of_u + w * u, of_v + w * v
        if iteration == iterations:
            break
        share = 1 / splat(total(mass))
        centre = share * total(of_x), share * total(of_y), share * total(of_u), share * total(of_v)
        xx = xy = yy = xu = yu = xv = yv = zero
        for at in range(0, count, LANES):
            x, y, u, v, w = load_each(blocks, at, line, 5)
            x, y, u, v = x - centre[0], y - centre[1], u - centre[2], v - centre[3]
            xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
            xu, yu, xv, yv = xu + w * x * u, yu + w * y * u, xv + w * x * v, yv + w * y * v
        moments = share * total(xx), share * total(xy), share * total(yy)
        across = _plane_slopes(moments, share * total(xu), share * total(yu))
        model = centre + across + _plane_slopes(moments, share * total(xv), share * total(yv))

    for at in range(0, count, LANES):
        store_first(weights, start + at, count - at, load(blocks, 4 * line + at))
        fitted = _predicted(model, load(blocks, at), load(blocks, line + at))
        first, second = interleaved(fitted[0], fitted[1])
        store_first(field, 2 * (start + at), 2 * (count - at), first)
        if 2 * (count - at) > LANES:
            store_first(field, 2 * (start + at) + LANES, 2 * (count - at) - LANES, second)
