"""The entropy of blocks on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for
from torchvqa.backends.samples import Scale
from torchvqa.ops.entropy.definition import ENTROPY_BLOCK

_loops = Loops(__package__)


def block_entropy(samples: Tensor, scale: Scale) -> Tensor:
    rows, columns = (side // ENTROPY_BLOCK for side in samples.shape[1:])
    out, line = new_floats(len(samples), rows, columns), line_for(columns * ENTROPY_BLOCK)
    spare = Scratch(ENTROPY_BLOCK * line), Scratch(ENTROPY_BLOCK * line)
    _loops.block_entropy(len(out) * rows, planes_of(samples, scale), rows, columns, out, line, *spare)
    return out
