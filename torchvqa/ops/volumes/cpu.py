"""The descent on saliency volumes, on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for

_loops = Loops(__package__)


def descend(
    volume: Tensor, start: Tensor, velocity: Tensor, finer: Tensor, coarser: Tensor, *settings: float
) -> tuple[Tensor, ...]:
    out, line = [new_floats(*volume.shape) for _ in range(3)], Scratch(2 * line_for(volume.shape[3]))
    dense = [tensor.float().contiguous() for tensor in (volume, start, velocity, finer, coarser)]
    tasks = volume.shape[:2].numel()
    _loops.descend(tasks, *dense, *volume.shape[1:], *map(float, settings), *out, line, line, line)
    return tuple(out)
