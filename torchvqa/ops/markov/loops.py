"""The total weight of each node's edges in GBVS's chains. A task is a map."""

import numpy as np

from torchvqa.backends.cpu.arguments import Array
from torchvqa.backends.cpu.loops.build import compiled
from torchvqa.backends.cpu.loops.lanes import splat, total
from torchvqa.backends.cpu.loops.memory import load_each, load_first
from torchvqa.backends.cpu.processor import LANES


@compiled
def total_weights(task: int, nodes: Array, near: Array, count: int, out: Array) -> None:
    start, whole = task * count, count - count % (4 * LANES)
    for node in range(count):
        value, a = splat(nodes[np.uint64(start + node)]), splat(0)
        b = c = d = a  # four sums at once, so that none waits for its last addition
        for at in range(0, whole, 4 * LANES):
            others = load_each(nodes, start + at, LANES, 4)
            weights = load_each(near, node * count + at, LANES, 4)
            a, b = a + abs(value - others[0]) * weights[0], b + abs(value - others[1]) * weights[1]
            c, d = c + abs(value - others[2]) * weights[2], d + abs(value - others[3]) * weights[3]
        for at in range(whole, count, LANES):
            a += abs(value - load_first(nodes, start + at, count - at)) * load_first(
                near, node * count + at, count - at
            )
        out[np.uint64(start + node)] = total(a + b + c + d)
