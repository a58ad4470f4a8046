"""What is made of block vectors: the dominant motion, tubes, and inherited damage."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Grid, Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import launch
from torchvqa.backends.cpu.tiles import line_for
from torchvqa.ops.motion.affine import CUTOFF, MOST_SAMPLES, median_stride


def dominant_motion(vectors: Tensor, iterations: int, tolerance: float) -> tuple[Tensor, Tensor]:
    count, rows, columns, _ = vectors.shape
    field, weights, line = (
        new_floats(*vectors.shape),
        new_floats(count, rows, columns),
        line_for(rows * columns),
    )
    launch(
        "affine.dominant_motion",
        count,
        *(vectors.float().contiguous(), rows, columns, median_stride(rows * columns), iterations),
        *(CUTOFF**2, float(tolerance) ** 2, field, weights, line, Scratch(5 * line), Scratch(MOST_SAMPLES)),
    )
    return field, weights


def follow_tubes(
    boxes: Tensor, vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int,
    first: int, half_size: bool, fast: float, slow: float, threshold: float,
) -> tuple[Tensor, ...]:  # fmt: skip
    count, times, rows, columns, _ = vectors.shape
    out, line = [new_floats(count, times - length + 1, rows * columns) for _ in range(4)], line_for(columns)
    launch(
        "tubes.follow_tubes",
        count * (times - length + 1) * rows,
        *(
            boxes.float().contiguous(),
            *boxes.shape[2:],
            vectors.long().contiguous(),
            dominant.float().contiguous(),
        ),
        *(
            Grid(*frame, rows, columns),
            times,
            length,
            first,
            half_size,
            float(fast),
            float(slow),
            float(threshold),
        ),
        *(*out, line, Scratch(3 * line), Scratch(length * line)),
        variant=(size,),
    )
    return tuple(out)


def inherit(current: Tensor, previous: Tensor, vectors: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    frames, out = (
        (planes_of(current), planes_of(previous)),
        (new_floats(*maps.shape[1:]), new_floats(*maps.shape)),
    )
    dense, types = (
        [each.float().contiguous() for each in (vectors, maps)],
        tuple(each.sample_type for each in frames),
    )
    launch("inheritance.inherit", len(vectors), *frames, *dense, *maps.shape[1:], *out, variant=types)
    return out
