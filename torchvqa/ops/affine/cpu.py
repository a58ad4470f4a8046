"""The dominant motion on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for
from torchvqa.ops.affine.definition import CUTOFF, MOST_SAMPLES, median_stride

_loops = Loops(__package__)


def dominant_motion(vectors: Tensor, iterations: int, tolerance: float) -> tuple[Tensor, Tensor]:
    count, rows, columns, _ = vectors.shape
    field = new_floats(*vectors.shape)
    weights = new_floats(count, rows, columns)
    line = line_for(rows * columns)
    _loops.dominant_motion(
        count,
        *(vectors.float().contiguous(), rows, columns, median_stride(rows * columns), iterations),
        *(CUTOFF**2, float(tolerance) ** 2, field, weights, line, Scratch(5 * line), Scratch(MOST_SAMPLES)),
    )
    return field, weights
