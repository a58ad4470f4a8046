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
    fields = vectors.long().contiguous(), dominant.float().contiguous(), Grid(*frame, rows, columns)
    given = boxes.float().contiguous(), *boxes.shape[2:], *fields
    settings = times, length, first, half_size, float(fast), float(slow), float(threshold)
    tasks, spare = count * (times - length + 1) * rows, (Scratch(3 * line), Scratch(length * line))
    _loops.follow_tubes(tasks, *given, *settings, *out, line, *spare, variant=(size,))
    return tuple(out)
