"""What cells inherit, on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import new_floats, planes_of
from torchvqa.backends.cpu.launch import Loops

_loops = Loops(__package__)


def inherit(current: Tensor, previous: Tensor, vectors: Tensor, maps: Tensor) -> tuple[Tensor, Tensor]:
    frames = planes_of(current), planes_of(previous)
    out = new_floats(*maps.shape[1:]), new_floats(*maps.shape)
    dense = [tensor.float().contiguous() for tensor in (vectors, maps)]
    types = tuple(frame.sample_type for frame in frames)
    _loops.inherit(len(vectors), *frames, *dense, *maps.shape[1:], *out, variant=types)
    return out
