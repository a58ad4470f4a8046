"""The histograms of feature maps on a CPU."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats
from torchvqa.backends.cpu.launch import Loops
from torchvqa.backends.cpu.tiles import line_for

_loops = Loops(__package__)


def histogram_matches(x: Tensor, y: Tensor, x_weights: Tensor, y_weights: Tensor, levels: int) -> Tensor:
    dense = [
        tensor.float().contiguous() for tensor in (x.movedim(1, -1), y.movedim(1, -1), x_weights, y_weights)
    ]
    out, bins = new_floats(len(x), levels), Scratch(line_for(x.shape[1]))
    _loops.histogram_matches(out.numel(), *dense, *x.shape[1:], levels, out, bins, bins)
    return out
