"""The descent on saliency volumes, GBVS's chains, and the histograms of feature maps."""

from torch import Tensor

from torchvqa.backends.cpu.arguments import Scratch, new_floats
from torchvqa.backends.cpu.launch import launch
from torchvqa.backends.cpu.tiles import line_for


def descend(
    volume: Tensor, start: Tensor, velocity: Tensor, finer: Tensor, coarser: Tensor, *settings: float
) -> tuple[Tensor, ...]:
    out, line = [new_floats(*volume.shape) for _ in range(3)], Scratch(2 * line_for(volume.shape[3]))
    dense = [each.float().contiguous() for each in (volume, start, velocity, finer, coarser)]
    tasks = volume.shape[:2].numel()
    launch("volumes.descend", tasks, *dense, *volume.shape[1:], *map(float, settings), *out, line, line, line)
    return tuple(out)


def total_weights(nodes: Tensor, near: Tensor) -> Tensor:
    out, dense = new_floats(*nodes.shape), [each.float().contiguous() for each in (nodes, near)]
    launch("chains.total_weights", len(nodes), *dense, nodes.shape[1], out)
    return out


def histogram_matches(x: Tensor, y: Tensor, x_weights: Tensor, y_weights: Tensor, levels: int) -> Tensor:
    dense = [each.float().contiguous() for each in (x.movedim(1, -1), y.movedim(1, -1), x_weights, y_weights)]
    out, bins = new_floats(len(x), levels), Scratch(line_for(x.shape[1]))
    launch("histograms.histogram_matches", out.numel(), *dense, *x.shape[1:], levels, out, bins, bins)
    return out
