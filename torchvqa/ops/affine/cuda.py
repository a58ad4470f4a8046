"""The dominant motion on a GPU, with a program for each frame."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Lanes, Pointer, at_least, for_lanes, inlined, new_floats
from torchvqa.backends.cuda.launch import kernel, launch
from torchvqa.ops.affine.definition import CUTOFF, MOST_SAMPLES, median_stride, plane_slopes, tukey_weight
from torchvqa.ops.ranks.cuda import ordered

_plane_slopes, _tukey_weight = for_lanes(plane_slopes), for_lanes(tukey_weight)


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
        vector, fitted, squared, exists = _blocks(field, done + tl.arange(0, AT_ONCE), model)
        w = tl.where(exists, _tukey_weight(squared, limit), 0.0)
        mass = mass + w
        of_x = of_x + w * vector[0]
        of_y = of_y + w * vector[1]
        of_u = of_u + w * vector[2]
        of_v = of_v + w * vector[3]
    share = 1 / tl.sum(mass, 0)
    middle = tl.sum(of_x, 0) * share, tl.sum(of_y, 0) * share
    centre = middle + (tl.sum(of_u, 0) * share, tl.sum(of_v, 0) * share)
    for done in range(0, field[1] * field[2], AT_ONCE):
        vector, fitted, squared, exists = _blocks(field, done + tl.arange(0, AT_ONCE), model)  # noqa: RUF059
        w = tl.where(exists, _tukey_weight(squared, limit), 0.0) * share
        x = vector[0] - centre[0]
        y = vector[1] - centre[1]
        u = vector[2] - centre[2]
        v = vector[3] - centre[3]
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
    model = (zero, zero, _median(first[0][2], first[3]), _median(first[0][3], first[3])) + (zero,) * 4
    limit = zero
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
    grid = vectors.float().contiguous(), rows, columns, median_stride(rows * columns)
    settings = iterations, CUTOFF**2, float(tolerance) ** 2
    launch(_dominant_motion, count, *grid, *settings, field, weights, MOST_SAMPLES, warps=16)
    return field, weights
