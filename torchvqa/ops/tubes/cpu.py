"""Fixation tubes on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Grid, Scratch, new_floats
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for

_loops = Loops(__package__)


def follow_tubes(
    boxes: Tensor, vectors: Tensor, dominant: Tensor, frame: tuple[int, int], size: int, length: int,
    first: int, half_size: bool, fast: float, slow: float, threshold: float,
) -> tuple[Tensor, ...]:  # fmt: skip
    count, times, rows, columns, _ = vectors.shape
    out, line = [new_floats(count, times - length + 1, rows * columns) for _ in range(4)], line_for(columns)
    _loops.follow_tubes(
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
