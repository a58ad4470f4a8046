"""GBVS's chains on a GPU."""

import triton.language as tl
from torch import Tensor

from torchvqa.backends.cuda.build import Pointer, new_floats
from torchvqa.backends.cuda.launch import kernel, launch

_NODES = 64  # that a program takes at once


@kernel
def _total_weights(nodes: Pointer, near: Pointer, count: int, out: Pointer, NODES: tl.constexpr) -> None:
    groups = (count + NODES - 1) // NODES
    start = (tl.program_id(0) // groups).to(tl.int64) * count
    node = tl.program_id(0) % groups * NODES + tl.arange(0, NODES)
    values, total = tl.load(nodes + start + node, node < count, 0.0), tl.full((NODES, NODES), 0, tl.float32)
    for done in range(0, count, NODES):
        other = done + tl.arange(0, NODES)[None, :]
        weights = tl.load(
            near + node[:, None] * count + other, (node[:, None] < count) & (other < count), 0.0
        )
        total += tl.abs(values[:, None] - tl.load(nodes + start + other, other < count, 0.0)) * weights
    tl.store(out + start + node, tl.sum(total, 1), node < count)


def total_weights(nodes: Tensor, near: Tensor) -> Tensor:
    out, dense = new_floats(nodes, *nodes.shape), [tensor.float().contiguous() for tensor in (nodes, near)]
    launch(_total_weights, len(nodes) * -(-len(near) // _NODES), *dense, len(near), out, _NODES, warps=8)
    return out
