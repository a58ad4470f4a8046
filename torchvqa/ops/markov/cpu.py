"""GBVS's chains on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import new_floats
from torchvqa.backends.cpu.launch import Loops

_loops = Loops(__package__)


def total_weights(nodes: Tensor, near: Tensor) -> Tensor:
    out, dense = new_floats(*nodes.shape), [tensor.float().contiguous() for tensor in (nodes, near)]
    _loops.total_weights(len(nodes), *dense, nodes.shape[1], out)
    return out
